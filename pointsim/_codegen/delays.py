"""The kernels that queue what follows an event."""

from pointsim._analysis.dynamics import MEMBER, Action
from pointsim._codegen.effects import EffectWriter
from pointsim._codegen.module import Module
from pointsim._spec.events import Event
from pointsim._spec.tree import ONE


def _is_planned(event: Event, module: Module) -> bool:
    """Whether the chain of delays that ends in an event begins at a time that may have been typed."""
    while event.after:
        event = module.dynamics.structure.events[event.after]
    return not event.is_random


def _post(module: Module, follower: Action) -> str:
    """The kernel that works out the delay of one member, and queues it."""
    assert follower.event and follower.delay
    body = EffectWriter(module, follower)
    body.logs_draws, body.up_to_date = True, False
    body.recall_marks(follower.event.inherited_marks)
    delay = body.value(follower.delay)
    body.line(f"{'post_planned' if _is_planned(follower.event, module) else 'post'}(m, c, i, {delay})")
    return module.share("delay", "m, c, i", body.lines)


def post_followers(module: Module, source: Action) -> str:
    """The call that `post_delays` makes for an action."""
    event, actions = source.event, {each.name: each for each in module.dynamics.delayed}
    followers = module.dynamics.structure.followers(event.name) if event else []
    if not (event and followers):
        return "None"
    body = EffectWriter(module, source)
    if event.requirement != ONE:
        body.line("if not m.has_acted: return None")
    who = "m.newcomer" if event.kind in ("birth", "entry") else "i"
    for follower in followers:
        is_own, member = follower.per == "individual", body.let(f"int({body.locals[MEMBER.name]})")
        post, first = _post(module, actions[follower.name]), module.first_member(follower.name)
        with body.block(f"if {who} >= 0 and has_slot(m, {who})" if is_own else "if m.fault == 0"):
            if follower.loops == event.loops:
                body.line(f"{post}(m, {first} + {member}, {who if is_own else -1})")
                continue
            table = module.followers(follower)
            with body.block(f"for k in range({table}[{member}], {table}[{member} + 1])"):
                body.line(f"{post}(m, {first} + k, {who if is_own else -1})")
    return f"{module.share('followers', 'm, c, i', [*body.lines, 'return None'])}(m, c, i)"
