"""What one result does and does not promise, in plain words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sabba.result.front_rows import has_curve
from sabba.result.records import ResultRecord, Status
from sabba.result.views.text import counted, lengths, number, region

_WHY_NOT = {
    Status.RUNNING: "the run has not ended",
    Status.BUDGET: "the budget ran out",
    Status.STALLED: "an error stopped shrinking",
    Status.EXHAUSTED: "the run came to the end of its designs",
    Status.INFEASIBLE: "no design was shown to meet the limits",
    Status.INTERRUPTED: "the run was interrupted",
    Status.FAILED: "the run failed",
}
_LOCAL = (
    "That no better design exists. Each design was found by a local solver from several starts, "
    "which can miss a narrow optimum."
)


@dataclass(frozen=True)
class Promise:
    """A `headline`, what `holds` as (name, statement), and what is `not_promised`."""

    headline: str
    holds: list[tuple[str, str]]
    not_promised: list[str]


def has_achieved(result: ResultRecord) -> bool:
    return bool(np.isfinite(result.achieved).all())


def achievement(result: ResultRecord) -> str:
    """`result.achieved` as one line; none for `brs`, which has no tolerance."""
    if has_achieved(result):
        return f"Achieved: {lengths(result.schema.outputs, result.achieved)}"
    return "" if result.settings.get("method") == "brs" else "Achieved: no tolerance is promised"


def promise_of(result: ResultRecord) -> Promise:
    method = result.settings.get("method", "optimize")
    if len(result.x) == 0:
        return Promise(f"Nothing is promised, because {_why_not(result)}.", [], [])
    if method != "optimize":
        return _exact(result, method)
    if result.settings.get("optimizer", "default") != "default":
        return _given(result)
    if result.status == Status.CONVERGED or has_achieved(result):
        return _whole(result)
    return _unfinished(result)


def _why_not(result: ResultRecord) -> str:
    if result.status == Status.BUDGET and result.settings.get("time_limit"):
        return f"the {'budget or the ' if result.settings.get('budget') else ''}time ran out"
    return _WHY_NOT.get(result.status, "it found no design")


def _whole(result: ResultRecord) -> Promise:
    """Values, coverage and, where there is one, the curve, at the tolerance that was achieved."""
    settings, outputs = result.settings, result.schema.outputs
    limited, converged = outputs.limited, result.status == Status.CONVERGED
    tolerance = "the tolerance" if converged else "the achieved tolerance"
    there = " in the region of interest" if outputs.interest else ""
    verified = settings.get("verify", True) and result.measured.all()
    values = (
        "Each reported design was run on the simulator. "
        if verified
        else "The reported designs include predictions of the surrogate, which were not measured. "
    )
    values += "Its" if verified else "Each one's"
    values += f" errors are within {tolerance}, and its true objectives lie within them."
    rivals = f"every true Pareto design{there}"
    if result.margins:
        margins = " and ".join(f"{name} by {number(m)}" for name, m in result.margins.items())
        rivals = f"every design{there} that clears the limit on {margins}"
    holds = [
        ("Values", values + (" Its limits hold." if limited else "")),
        (
            "Coverage",
            f"For {rivals}, some reported design is truly at most twice {tolerance} worse in "
            "every objective.",
        ),
    ]
    rests = "Coverage also rests" if verified else "Both also rest"
    if curved := has_curve(result):
        curve = f"The true front{there} lies in the band, and within {tolerance} of the estimate."
        holds.append(("Curve", curve))
        rests = "Coverage and curve also rest" if verified else "All three also rest"
    lacks = [
        "Anything about a narrow optimum that no design fell into. No black-box method can rule "
        "one out.",
        f"That the error bounds are right. The promise rests on the provider's. {rests} on the "
        "surrogate's. The diagnostics show how often each held.",
    ]
    if not curved:
        lacks.append("A curve between the designs. With four or more objectives none is estimated.")
    if (result.achieved > result.tolerance).any() and not converged:
        lacks.insert(0, f"The tolerance that was asked for: {lengths(outputs, result.tolerance)}.")
    if not verified:
        lacks.append("A measured design. Call realize() on the one you choose before building it.")
    if result.margins:
        lacks.append("Coverage of designs that are nearer to a limit than its margin.")
    if any(settings.get(name) is not None for name in ("surrogate_threshold", "refine_threshold")):
        lacks.append("The same confidence with your own thresholds: it is stated for the defaults.")
    confidence = f"{100 * settings.get('confidence', 0.95):g}%"
    count = "three" if curved else "two"
    together = f"{count} statements hold together, with a probability of at least {confidence}."
    headline = f"These {together}"
    if not converged:
        headline = (
            f"The run has not converged, because {_why_not(result)}. At the tolerance that it "
            f"achieved ({lengths(outputs, result.achieved)}), these {together}"
        )
    return Promise(headline, holds, lacks + _doubts(result))


def _unfinished(result: ResultRecord) -> Promise:
    lacks = ["That these designs cover the front. Better ones may exist."]
    if has_curve(result):
        lacks.append("That the true front lies in the band, which was not confirmed.")
    return Promise(
        f"The promise of a converged run is not made, because {_why_not(result)}. "
        "Too little is known to make it at a looser tolerance. These are the best designs so far.",
        [_boxes(result)],
        lacks + _loose_ends(result) + _doubts(result),
    )


def _given(result: ResultRecord) -> Promise:
    holds = [_boxes(result)]
    headline = "This run speaks only of the designs that its optimizer gave it."
    if result.status in (Status.EXHAUSTED, Status.CONVERGED):
        there = "that may lie in the region of interest and " * bool(result.schema.outputs.interest)
        selection = f"Of those designs, every one {there}that no other surely beats is reported."
        holds.append(("Selection", selection))
    else:
        headline += f" It is incomplete, because {_why_not(result)}."
    found = "the band" if has_curve(result) else "these"
    lacks = [
        f"Anything about designs that were not tried. The true front may lie well beyond {found}; "
        "the default optimizer makes a promise about all designs."
    ]
    return Promise(headline, holds, lacks + _loose_ends(result) + _doubts(result))


def _exact(result: ResultRecord, method: str) -> Promise:
    holds = [("Values", "Each design is feasible, and its values are the function's own.")]
    if result.status != Status.CONVERGED and has_achieved(result):
        achieved = lengths(result.schema.outputs, result.achieved)
        holds.append(
            ("Curve", f"The front lies in the band, and within {achieved} of the estimate.")
        )
        headline = (
            f"The run has not converged, because {_why_not(result)}. The front is bounded at the "
            "tolerance that it achieved, provided that each solve found its global optimum."
        )
        return Promise(headline, holds, ["That every gap was found.", _LOCAL, *_doubts(result)])
    if result.status != Status.CONVERGED:
        return Promise(
            f"The front is incomplete, because {_why_not(result)}.",
            holds,
            [
                "That these designs cover the front, or that it lies in the band.",
                _LOCAL,
                *_doubts(result),
            ],
        )
    if method == "robbo":
        curve = "The front lies in the band, and within the tolerance of the estimate."
        holds.append(("Curve", curve + " No design lies in a gap." * bool(result.front.gaps.any())))
        headline = "The front is bounded, provided that each solve found its global optimum."
        return Promise(headline, holds, [_LOCAL, *_doubts(result)])
    holds.append(("Selection", "Each design is a solved ray, and none dominates another."))
    between = "Any bound on the front between the designs. The tolerance shown is their spacing."
    headline = "These are solved designs, spread over the front."
    return Promise(headline, holds, [between, _LOCAL, *_doubts(result)])


def _boxes(result: ResultRecord) -> tuple[str, str]:
    text = "Each design is shown with its real errors, as far as the provider's bounds are right."
    if predicted := int((~result.measured).sum()):
        text += f" For the {counted(predicted, 'predicted design')}, that rests on the surrogate."
    return "Values", text


def _loose_ends(result: ResultRecord) -> list[str]:
    outputs = result.schema.outputs
    lacks = ["That all the boxes hold together. The best of many noisy designs may be lucky ones."]
    if wide := int((result.errors > result.tolerance).any(axis=1).sum()):
        lacks.append(f"Errors within the tolerance: they are wider for {counted(wide, 'design')}.")
    unsure = np.zeros(len(result.x), dtype=bool)
    for name, low, high in zip(outputs.limited, outputs.low, outputs.high, strict=True):
        if (own := result.limited.get(name)) is not None:
            unsure |= ~((own.values - own.errors >= low) & (own.values + own.errors <= high))
    if unsure.any():
        lacks.append(f"The limits, which are undecided for {counted(int(unsure.sum()), 'design')}.")
    return lacks


def _doubts(result: ResultRecord) -> list[str]:
    outputs, lacks = result.schema.outputs, []
    if outputs.interest:
        lacks.append(f"Anything outside the region of interest, which is {region(outputs)}.")
    if result.diagnostics.failures:
        lacks.append("Anything about designs at which the simulator fails; see the failures below.")
    return lacks
