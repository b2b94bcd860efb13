"""A survey's way from its file to a model: filter, weigh, invert, and image later sweeps."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from daq.surveys import Survey, SurveyOptions, align, read_survey
from firmware_protocol.errors import DataWarning, InputError
from ohmscope.console import suggestion
from ohmscope.field.facts import assess_survey
from recon.field import inversion as absolute
from recon.field.ground import Ground, opacity
from recon.field.inversion import Inversion, Options
from recon.field.occam import Progress
from recon.field.polarisation import (
    ABSOLUTE_ERROR,
    RELATIVE_ERROR,
    SMALL,
    Polarisation,
    invert_polarisation,
)
from recon.field.quality import Assessment, Limits
from recon.field.site import Site, Values
from recon.field.timelapse import Sweep, TimeLapse

Source = Survey | str | PathLike[str]

_MANY_UNKNOWNS = 40_000


@dataclass(frozen=True)
class Plan:
    """All that a user can choose. Each field, and each field of the first three, is a flag."""

    reading: SurveyOptions = field(default_factory=SurveyOptions)
    limits: Limits = field(default_factory=Limits)
    options: Options = field(default_factory=Options)
    error: float | None = None
    """A fraction, in place of the file's errors."""
    absolute_error: float | None = None
    """Ohms, added to that."""
    ip_error: float | None = None
    no_ip: bool = False
    apparent: str | None = None
    """The k behind apparent resistivities that come without one: `modelled` or `flat`."""
    water_level: float | None = None
    dimensions: int | None = None
    depth: float | None = None
    refinement: float = 1.0
    element_order: int | None = None

    def __post_init__(self) -> None:
        if self.error is not None and not 0 < self.error < 1:
            raise InputError(f"--error is a fraction, such as 0.03 for 3 %, and not {self.error}.")
        for name in ("absolute_error", "ip_error"):
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise InputError(f"{name} must be a positive number, not {value}.")
        if self.apparent not in (None, "modelled", "flat"):
            raise InputError(f"--apparent is 'modelled' or 'flat', not {self.apparent!r}.")

    @classmethod
    def keywords(cls) -> list[str]:
        kinds: tuple[Any, ...] = (*_PARTS.values(), cls)
        return [item.name for kind in kinds for item in fields(kind) if item.name not in _PARTS]

    @classmethod
    def of(cls, **given: Any) -> Plan:
        for name in set(given) - set(cls.keywords()):
            raise InputError(f"Unknown option {name!r}.{suggestion(name, cls.keywords())}")
        parts = {
            part: kind(
                **{item.name: given.pop(item.name) for item in fields(kind) if item.name in given}
            )
            for part, kind in _PARTS.items()
        }
        return cls(**parts, **given)

    def read(self, source: Source) -> Survey:
        return source if isinstance(source, Survey) else read_survey(Path(source), self.reading)


_PARTS: dict[str, Any] = {"reading": SurveyOptions, "limits": Limits, "options": Options}


@dataclass(frozen=True, eq=False)
class Readings:
    """A survey made ready for one ground model."""

    survey: Survey
    """With the resistances and errors that are inverted."""
    quality: Assessment

    @classmethod
    def of(cls, survey: Survey, ground: Ground, plan: Plan) -> Readings:
        factors, resistance = ground.geometric_factors, survey.resistance
        if survey.resistance_is_derived and survey.apparent_resistivity is not None:
            modelled = survey.apparent_resistivity / factors
            # A file's own k gives the true resistance, but may lack its sign.
            true = survey.geometric_factor is not None or plan.apparent == "flat"
            resistance = np.copysign(resistance, modelled) if true else modelled
        survey = replace(survey, resistance=resistance)
        if plan.error is not None:
            survey = replace(survey, relative_error=np.full(len(survey), plan.error))
        if plan.absolute_error is not None:
            errors = assess_survey(survey, plan.limits, geometric_factor=factors).relative_error
            errors = errors + plan.absolute_error / np.maximum(np.abs(resistance), 1e-100)
            survey = replace(survey, relative_error=errors)
        return cls(survey, assess_survey(survey, plan.limits, geometric_factor=factors))

    @property
    def kept(self) -> Values:
        """The resistances, with NaN for those that were dropped."""
        return np.where(self.quality.keep, self.survey.resistance, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """An inverted survey. The arrays have one value a cell."""

    plan: Plan
    readings: Readings
    inversion: Inversion
    polarisation: Polarisation | None = None
    assumptions: tuple[str, ...] = ()

    @classmethod
    def load(cls, path: str | PathLike[str], plan: Plan | None = None) -> Study:
        """From a baseline that `inversion.save` wrote."""
        inversion = Inversion.load(path)
        site = inversion.ground.site
        survey = Survey(
            inversion.ground.scheme,
            inversion.observed,
            site.positions,
            site.buried,
            ground_level=site.ground_level,
            topography=site.topography,
            relative_error=inversion.relative_error,
            path=Path(path),
        )
        unfiltered = Plan(limits=Limits(max_reciprocal_error=None, min_resistivity=None))
        return cls(plan or Plan(), Readings.of(survey, inversion.ground, unfiltered), inversion)

    @property
    def centres(self) -> Values:
        """(cells, 2 or 3): x and z, or x, y and z."""
        return self.inversion.ground.centres

    @property
    def resistivity(self) -> Values:
        return self.inversion.resistivity

    @property
    def coverage(self) -> Values:
        return self.inversion.coverage

    @property
    def chi2(self) -> float:
        return self.inversion.chi2

    def later(self, source: Source) -> Readings:
        """Another sweep of the site, on this one's scheme."""
        survey = align(self.plan.read(source), self.readings.survey)
        return Readings.of(survey, self.inversion.ground, self.plan)

    def sweep(self, source: Source | Readings) -> Sweep:
        """The image of a later sweep, with this survey as its baseline."""
        readings = source if isinstance(source, Readings) else self.later(source)
        sweep = self._time_lapse(readings.kept, readings.quality.relative_error)
        for doubt in sweep.doubts:
            _warn(f"{readings.survey.name}: {doubt}")
        return sweep

    @cached_property
    def _time_lapse(self) -> TimeLapse:
        return TimeLapse(self.inversion)

    def __repr__(self) -> str:
        return f"Study({len(self.resistivity)} cells, chi2 {self.chi2:.3g})"


def invert(survey: Source, *, progress: Progress | None = None, **options: Any) -> Study:
    """The resistivity under a field survey, from its file or from `load(...).survey`.

    The keywords are the flags of `ohmscope invert`, as in `robust=True` or `error=0.02`. A model
    that does not fit comes with a `DataWarning`.
    """
    plan = Plan.of(**options)
    return study_survey(plan.read(survey), plan, progress)


def site_of(survey: Survey, water_level: float | None = None) -> Site:
    positions = survey.require_positions()
    return Site(positions, survey.buried, survey.topography, survey.ground_level, water_level)


def study_survey(survey: Survey, plan: Plan, progress: Progress | None = None) -> Study:
    site = site_of(survey, plan.water_level)
    try:
        ground = Ground(
            site,
            survey.scheme,
            refinement=plan.refinement,
            dimensions=plan.dimensions,
            depth=plan.depth,
            order=plan.element_order,
        )
        if progress:
            slow = ground.dimensions == 3 and ground.equations.probes.shape[1] > _MANY_UNKNOWNS
            cure = ". This is slow: a lower --refinement is much quicker" * slow
            progress(f"{ground.cells:,} cells; modelling the geometric factors{cure}")
        readings = Readings.of(survey, ground, plan)
        absolute.check_signs(ground, readings.survey.resistance)
        inversion = absolute.invert_assessed(
            ground, readings.kept, readings.quality, plan.options, progress
        )
    except InputError as error:
        raise InputError(f"{survey.name}: {error}") from None
    if plan.water_level is not None and not ground.layout.has_water:
        _warn(f"{survey.name}: all of the ground is above --water-level, so there is no water.")
    for doubt in (*inversion.doubts, *ground.doubts):
        _warn(f"{survey.name}: {doubt}")
    polarisation = None if plan.no_ip else _polarisation(survey, inversion, plan, progress)
    notes = _assumptions(readings, ground, plan, polarisation is not None)
    return Study(plan, readings, inversion, polarisation, (*survey.assumptions, *notes))


def _polarisation(
    survey: Survey, inversion: Inversion, plan: Plan, progress: Progress | None
) -> Polarisation | None:
    apparent = survey.polarisation
    if apparent is None or not np.nan_to_num(apparent).any():
        return None
    error = plan.ip_error or (np.nan if survey.ip_error is None else survey.ip_error)
    tell = None if progress is None else lambda news: progress(f"IP: {news}")
    try:
        result = invert_polarisation(inversion, apparent, error, tell)
    except InputError as problem:
        _warn(f"{survey.name}: {problem} --no-ip leaves them out.")
        return None
    highest = result.values[opacity(inversion.coverage) == 1].max()
    if highest > 2 * SMALL and survey.ip_unit != "ms":
        _warn(
            f"{survey.name}: The {survey.ip_kind} reaches {highest:.0f} {survey.ip_unit}. Values "
            f"above {SMALL:g} are only rough, as IP is modelled to first order."
        )
    if not result.fitted:
        _warn(
            f"{survey.name}: The {survey.ip_kind} is not fitted within its errors: chi2 is "
            f"{result.chi2:.3g}. Give a larger --ip-error, or --no-ip."
        )
    return result


def _assumptions(readings: Readings, ground: Ground, plan: Plan, with_ip: bool) -> list[str]:
    survey, terrain, notes = readings.survey, ground.terrain, []
    for source in readings.quality.error_sources:
        if source != "as given":
            notes.append(f"Readings without an error get {source}. --error sets another.")
    if with_ip and plan.ip_error is None and survey.ip_error is None:
        notes.append(
            f"IP readings get an error of {ABSOLUTE_ERROR:g} {survey.ip_unit} + "
            f"{RELATIVE_ERROR:.0%}. --ip-error sets another."
        )
    if terrain.offset > 0.02 * terrain.spacing and plan.dimensions is None:
        notes.append(
            f"Electrodes up to {terrain.offset:.2g} m off the line are moved onto it. "
            "--dimensions 3 keeps them where they are."
        )
    without_k = survey.resistance_is_derived and survey.geometric_factor is None
    if without_k and plan.apparent is None and np.ptp(terrain.surface[:, -1]) > 0:
        notes.append(
            "The apparent resistivities are taken to allow for the relief. If they come from the "
            "formula for flat ground, give --apparent flat."
        )
    wet = terrain.depths > 0
    lone = len(np.unique(terrain.electrodes[wet, :-1], axis=0)) == wet.sum()
    if wet.any() and lone and plan.water_level is None:
        notes.append(
            "The buried electrodes are in soil. If they are under water, give --water-level."
        )
    return notes


def _warn(text: str) -> None:
    warnings.warn(text, DataWarning, stacklevel=3)
