"""Works the console's page as a user does."""

from rigs.brokers import wait_until


def settles(show, topic, **fields):
    def matches():
        latest = show.bus.latest(topic)
        return latest and all(latest.get(key) == value for key, value in fields.items())

    wait_until(matches, f"{topic} to have {fields}")


def enter(field, text):
    field.fill(text)
    field.press("Enter")


def changes(locator, read):
    before = locator.evaluate(read)
    wait_until(lambda: locator.evaluate(read) != before, f"{locator} to change")


def button(page, name):
    return page.locator(f'button:text-is("{name}"), button[aria-label="{name}"]')
