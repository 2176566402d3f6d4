"""The one place where a study's findings go back to the user's units and signs."""

from __future__ import annotations

from typing import Any

import numpy as np

from fidelity.box import Array, Mask
from sabba.core.loop import Context, Findings, Termination
from sabba.core.training_data import TrainingData
from sabba.result import (
    Designs,
    Diagnostics,
    FailedEvaluation,
    Front,
    Result,
    Tally,
)
from sabba.result.records import limited_outputs, recorded_outputs
from sabba.result.views.text import lengths, region
from sabba.study.level_summary import level_summary
from sabba.study.readings import readings_of
from sabba.versions import versions
from surrogates.protocol import DEVIATIONS


def assemble(
    context: Context,
    findings: Findings,
    termination: Termination,
    failures: list[FailedEvaluation],
    notices: list[str],
    settings: dict[str, Any],
    **rest: Any,
) -> Result:
    """The result, with its designs in the order of the first objective."""
    problem, scale = context.problem, findings.scale
    outputs, m = problem.outputs, problem.outputs.m
    order = np.lexsort(findings.boxes.center[:, :m].T[::-1])
    boxes = findings.boxes[order]
    rows = findings.rows[order]
    recorded = np.full((len(rows), len(outputs.recorded)), np.nan)
    recorded[rows >= 0] = context.archive.recorded[rows[rows >= 0]]
    achieved = np.full(m, np.inf) if scale is None else findings.achieved * scale.tolerance
    remarks = [_achievement(context, findings, achieved), *_remarks(context, findings, failures)]
    return Result(
        status=termination.status,
        message=" ".join([termination.message, *remarks])
        if "\n" not in termination.message
        else termination.message,
        x=problem.variables.to_user(findings.u[order]),
        values=outputs.flip(boxes.center[:, :m]),
        errors=boxes.error[:, :m].copy(),
        measured=findings.measured[order],
        limited=limited_outputs(outputs, boxes),
        recorded=recorded_outputs(outputs, recorded),
        tolerance=np.full(m, np.nan) if scale is None else scale.tolerance.copy(),
        margins={}
        if scale is None
        else dict(zip(outputs.limited, scale.margins.tolist(), strict=True)),
        achieved=achieved,
        front=_front(context, findings),
        schema=problem.schema,
        designs=_designs(context, findings),
        diagnostics=_diagnostics(context, failures, [*notices, *findings.notices]),
        settings=settings | {"versions": versions()},
        _readings=readings_of(context),
        **rest,
    )


def _front(context: Context, findings: Findings) -> Front:
    problem, band, m = context.problem, findings.band, context.problem.outputs.m
    if band is None or findings.scale is None or not len(band.feet):
        return Front.empty(m)
    unit = findings.band_scale * findings.scale.tolerance
    estimate, optimistic, pessimistic = (problem.outputs.flip(c * unit) for c in band.curves())
    x = np.full((len(band.feet), len(problem.variables)), np.nan)
    if findings.band_u is not None:
        known = np.isfinite(findings.band_u).all(axis=1)
        x[known] = problem.variables.to_user(findings.band_u[known])
    way = slice(None, None, -1 if m == 2 and band.feet[0, 0] > band.feet[-1, 0] else 1)
    return Front(estimate[way], optimistic[way], pessimistic[way], band.gaps[way], x[way])


def contradiction(name: str, count: int) -> str:
    return (
        f"The provider's boxes for {name!r} contradicted each other {count} time(s): a finer box "
        "lay wholly outside a coarser one, so its errors are understated or a cheap level is "
        "biased."
    )


def _achievement(context: Context, findings: Findings, achieved: Array) -> str:
    outputs, rtol = context.problem.outputs, context.options.rtol
    where = f" in the region of interest, {region(outputs)}," if outputs.interest else ""
    if not np.isfinite(achieved).all():
        if not context.options.searches:
            return "The achieved tolerance is infinite."
        return "The achieved tolerance is infinite: too little is known to promise one."
    text = f"The promise holds{where} at a tolerance of {lengths(outputs, achieved)}"
    if rtol is None:
        return f"{text}."
    shares = [f"{100 * share:.3g}%" for share in findings.achieved * rtol]
    listed = " and ".join(shares if len(set(shares)) > 1 else shares[:1])
    return f"{text} ({listed} of the front's extent{' there' if where else ''})."


def _remarks(context: Context, findings: Findings, failures: list[FailedEvaluation]) -> list[str]:
    """What qualifies the termination, and so belongs in the message."""
    archive, outputs, remarks = context.archive, context.problem.outputs, []

    def named(mask: Mask) -> str:
        return " and ".join(repr(outputs.names[j]) for j in np.flatnonzero(mask))

    if (
        findings.scale is not None
        and findings.scale.flat.any()
        and context.options.rtol is not None
    ):
        remarks.append(
            f"The front has no extent in {named(findings.scale.flat)}, so there rtol refers to the "
            "spread of the designs seen."
        )
    sampled = archive.bounded() & np.isfinite(archive.std).any(axis=1)
    still = archive.error[sampled].sum(axis=0) == 0
    if hasattr(provider := context.problem.provider, "declared_exact"):
        still &= ~provider.declared_exact(outputs.names)
    if sampled.any() and still.any():
        remarks.append(f"{named(still)} never varied between replications, and is taken as exact.")
    remarks += [
        contradiction(outputs.names[j], archive.contradicted[j])
        for j in np.flatnonzero(archive.contradicted)
    ]
    if failures:
        remarks.append(
            f"{len(failures)} evaluation(s) failed and {archive.failed.sum()} design(s) were given "
            "up; see diagnostics.failures."
        )
    return remarks


def _designs(context: Context, findings: Findings) -> Designs:
    archive, outputs = context.archive, context.problem.outputs
    fate = np.where(findings.alive, "kept", "dropped").astype("U10")
    fate[(outputs.excess(archive.boxes()).lower > 0).any(axis=1)] = "infeasible"
    if findings.infeasible is not None:
        fate[findings.infeasible] = "infeasible"
    fate[archive.failed] = "failed"
    fate[findings.rows[findings.rows >= 0]] = "reported"
    values = np.where((fate == "failed")[:, None], np.nan, archive.center * outputs.signs)
    shown = archive.measured | archive.answered | archive.failed | (archive.cost > 0)
    x = context.problem.variables.to_user(archive.u[shown])
    return Designs(
        x,
        values[shown],
        archive.error[shown],
        archive.cost[shown],
        ~archive.answered[shown],
        fate[shown],
        recorded_outputs(outputs, archive.recorded[shown]),
        archive.given[shown],
    )


def _diagnostics(
    context: Context, failures: list[FailedEvaluation], notices: list[str]
) -> Diagnostics:
    archive, names = context.archive, context.problem.outputs.names
    surrogate, residuals = {}, np.empty((0, len(names)))
    if np.isfinite(archive.predicted[archive.bounded()]).any():
        training = TrainingData(context)
        # The later value has an error of its own, which widens the box it is held to.
        allowed = np.hypot(
            archive.predicted_error[training.tested], DEVIATIONS * training.tests.noise
        )
        miss = training.tests.miss * context.problem.outputs.signs
        residuals = DEVIATIONS * np.divide(
            miss, allowed, out=np.zeros_like(miss), where=allowed > 0
        )
        held = (np.abs(residuals) <= DEVIATIONS).sum(axis=0)
        surrogate = {name: Tally(len(miss), int(held[j])) for j, name in enumerate(names)}
    provider = {
        name: Tally(int(archive.tested[j]), int(archive.held[j])) for j, name in enumerate(names)
    }
    told = tuple(dict.fromkeys(notices))
    return Diagnostics(
        surrogate, provider, residuals, tuple(failures), told, level_summary(context)
    )
