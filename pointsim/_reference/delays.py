"""What the events of a replay call for later. Whether the log holds it is for a check to say."""

import numpy as np

from pointsim._reference.closures import Action, Closures
from pointsim._reference.replay_state import Frame
from pointsim._spec.events import Event

_ACTED = "#acted"


def noting_reactants(closures: Closures, source: Event, effect: Action) -> Action:
    """An event with no rate is followed only if it had its reactants."""
    has_reactants = closures.value(source.requirement)

    def act(frame: Frame) -> None:
        frame.names[_ACTED] = has_reactants(frame)
        effect(frame)

    return act


def _post(closures: Closures, source: Event, event: Event, members: list[int]) -> Action:
    assert event.delay is not None
    values, closures.place = closures.setting.process._values, f"delay of {event.name}"
    delay, posted = closures.value(event.delay), closures.record.posted[event.name]
    starts = np.searchsorted(values.following(event, source), np.arange(values.size(source.name) + 1)).tolist()
    columns = [(name, each.tolist()) for name, each in values.members[event.name].locals.items()]

    def post(frame: Frame) -> None:
        person = frame.befallen if event.per == "individual" else None
        if person:
            if person.place < 0:
                return
            frame.individuals["self"] = person
        for member in range(*starts[members[frame.segment] : members[frame.segment] + 2]):
            frame.names.update((name, each[member]) for name, each in columns)
            posted.extend((frame.segment, member, person.number if person else -1, delay(frame)))
        if person:
            frame.individuals.clear()

    return post


def posting(closures: Closures, source: Event, members: list[int]) -> Action | None:
    """What to do after an event's effect, if anything follows it. `members` gives the one that closes each segment."""
    followers = closures.setting.process._structure.followers(source.name)
    posts = [_post(closures, source, event, members) for event in followers]

    def post(frame: Frame) -> None:
        for each in posts if frame.names[_ACTED] else ():
            each(frame)

    return post if posts else None
