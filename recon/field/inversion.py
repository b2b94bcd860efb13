"""Resistivity from one survey."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from firmware_protocol.errors import InputError
from firmware_protocol.numpy_arrays import read_npz
from firmware_protocol.scheme import Scheme
from recon.field.equations import Fields
from recon.field.ground import Ground
from recon.field.occam import Options, Progress, Trial, fit, outlier_weights
from recon.field.quality import Assessment
from recon.field.site import Site, Values
from recon.field.smoothing import Roughness

__all__ = ["Inversion", "Options", "invert"]

KNEE = 0.03
"""Readings are compared as asinh(R / knee), with the knee at this share of the observed one. That
is their logarithm, except that a prediction may pass through zero."""

FITTED = 1.5
"""A χ² of more than this times its target counts as no fit."""

_MODELLING_ERROR = 0.003
_MOST_OUTLIERS = 0.1
_FEWEST_READINGS = 4
_FORMAT = 1
_MESH_KEYS = ("refinement", "dimensions", "depth", "order")


@dataclass(frozen=True, eq=False, repr=False)
class Inversion:
    ground: Ground
    options: Options
    resistivity: Values
    """Ω·m, one a cell."""
    observed: Values
    """Ohms, one a reading; NaN for those that were not used."""
    relative_error: Values
    regularisation: float
    history: tuple[float, ...]
    """The χ² that was minimised, at the start and after each iteration."""
    plain_chi2: float | None = None
    """Of the plain fit, if that failed for outliers and this robust one took its place."""

    @cached_property
    def fields(self) -> Fields:
        return self.ground.solve(self.resistivity)

    @cached_property
    def jacobian(self) -> NDArray[np.float32]:
        """(readings, cells): ∂ `predicted` / ∂ ln ρ."""
        return self.ground.jacobian(self.fields)

    @cached_property
    def predicted(self) -> Values:
        return self.ground.readings(self.fields.transfer)

    @property
    def used(self) -> NDArray[np.bool_]:
        return np.isfinite(self.observed)

    @property
    def residuals(self) -> Values:
        """ln(observed / predicted) over the error."""
        return misfits(self.observed, self.predicted, self.relative_error)

    @property
    def chi2(self) -> float:
        return float(np.nanmean(self.residuals**2))

    @property
    def relative_rms(self) -> float:
        return relative_rms(self.observed, self.predicted)

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def fitted(self) -> bool:
        return self.history[-1] <= FITTED * self.options.target_chi2

    @cached_property
    def weights(self) -> Values:
        """Of each reading: 0 if unused, and below 1 if a robust fit took it for an outlier."""
        weights = np.zeros(len(self.observed))
        weights[self.used] = outlier_weights(self.residuals[self.used], self.options.robust)
        return weights

    @cached_property
    def coverage(self) -> Values:
        """log₁₀ of the summed |∂ ln R / ∂ ln ρ| of each cell, over its area or volume."""
        sizes = np.hypot(self.predicted, KNEE * self.observed)
        shares = np.where(self.used, 1 / sizes, 0).astype(np.float32)
        ground, layout = self.ground, self.ground.layout
        coverage = np.log10(np.maximum(shares @ np.abs(self.jacobian), 1e-30) / ground.volumes)
        # A cell at the rim also stands for its padding, which says nothing of the cell itself.
        rim = np.bincount(layout.cell, ~layout.shown) > 0
        if not rim.all():
            inner = KDTree(ground.centres[~rim]).query(ground.centres[rim])[1]
            coverage[rim] = np.minimum(coverage[rim], coverage[~rim][inner])
        return coverage

    @property
    def doubts(self) -> tuple[str, ...]:
        share = float(np.mean(self.weights[self.used] < 1))
        suspect = self._suspect_electrode()
        blame = [f"see if electrode {suspect} is sound (--bad-electrodes)"] * bool(suspect)
        if self.plain_chi2 is not None:
            return (
                f"A plain fit fails with chi2 {self.plain_chi2:.3g}, so this is a --robust one, "
                f"which takes {share:.0%} of the readings for outliers. "
                f"{', or '.join([*blame, 'give an --error to keep the plain fit']).capitalize()}.",
            )
        if self.fitted and share > _MOST_OUTLIERS:
            return (f"The fit takes {share:.0%} of the readings for outliers. Check the errors.",)
        if self.fitted:
            return ()
        cures = ["check the positions and the errors"]
        scatter = 1.48 * np.nanmedian(np.abs(self.residuals * self.relative_error))
        if (least := self.relative_error[self.used].min()) < _MODELLING_ERROR:
            cures = [f"give an --error, as few models can match errors down to {least:.1g}"]
        elif scatter > FITTED * np.median(self.relative_error[self.used]):
            cures = [
                f"check the positions, or give an --error near the usual misfit, {scatter:.2f}"
            ]
        cures += blame + ["try --robust for outliers"] * (not self.options.robust)
        cures += ["allow more --iterations"] * (self.iterations == self.options.iterations)
        cures += ["lower --regularisation"] * (self.options.regularisation is not None)
        return (
            f"The model does not fit the readings within their errors: chi2 is {self.chi2:.3g}, "
            f"and the relative RMS {self.relative_rms:.1%}. To mend that, {', or '.join(cures)}.",
        )

    @property
    def has_outliers(self) -> bool:
        """Whether a twentieth of the readings make up half of χ². Normal errors give 28 %."""
        squares = np.sort(self.residuals[self.used] ** 2)
        return bool(squares[-(1 + len(squares) // 20) :].sum() > squares.sum() / 2)

    def _suspect_electrode(self) -> int | None:
        """One whose readings make up most of χ², and far more than their share of it."""
        table, squares = self.ground.scheme.quadrupoles[self.used], self.residuals[self.used] ** 2
        totals = np.bincount(table.ravel(), np.repeat(squares, 4))
        shares = np.bincount(table.ravel()) / len(table)
        wrong = np.bincount(table.ravel(), np.repeat(squares > 9, 4))
        # One wild reading does not make its four electrodes bad.
        often = wrong > np.maximum(3, 0.2 * shares * len(table))
        weighty = totals > np.maximum(0.75, 3 * shares) * squares.sum()
        suspects = np.flatnonzero((often & weighty)[1:]) + 1
        # Its neighbour in a dipole has the same readings, among more that are sound.
        return int(min(suspects, key=lambda number: shares[number])) if len(suspects) else None

    def save(self, path: str | PathLike[str]) -> None:
        """As plain arrays in an .npz file."""
        ground, site = self.ground, self.ground.site
        header = {
            "format": _FORMAT,
            "levels": [site.ground_level, site.water_level],
            "mesh": {key: getattr(ground, key) for key in _MESH_KEYS},
            "options": asdict(self.options),
            "regularisation": self.regularisation,
            "history": self.history,
            "plain_chi2": self.plain_chi2,
        }
        with Path(path).open("wb") as file:
            np.savez_compressed(
                file,
                header=json.dumps(header, default=lambda number: number.item()),
                positions=site.positions,
                buried=site.buried,
                topography=site.topography,
                quadrupoles=ground.scheme.quadrupoles,
                centres=ground.centres,
                resistivity=self.resistivity,
                observed=self.observed,
                relative_error=self.relative_error,
            )

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Inversion:
        try:
            with Path(path).open("rb") as file:
                stored, _ = read_npz(file)
            return cls._from_arrays({name: array.copy() for name, array in stored.items()})
        except OSError as error:
            cause = error.strerror or "it is damaged"
        except InputError as error:
            cause = str(error).rstrip(".")
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            cause = "it is damaged, or is another kind of file"
        raise InputError(f"Cannot read the baseline {path}: {cause}. Invert its survey again.")

    @classmethod
    def _from_arrays(cls, arrays: dict[str, Any]) -> Inversion:
        header = json.loads(str(arrays["header"]))
        if header["format"] != _FORMAT:
            raise InputError(f"it has format {header['format']}, and this version reads {_FORMAT}")
        site = Site(arrays["positions"], arrays["buried"], arrays["topography"], *header["levels"])
        ground = Ground(site, Scheme(arrays["quadrupoles"], len(site.positions)), **header["mesh"])
        centres, near = arrays["centres"], 1e-6 * ground.terrain.spacing
        if centres.shape != ground.centres.shape or np.abs(centres - ground.centres).max() > near:
            raise InputError("its cells are not those that this version makes")
        observed, errors = checked_readings(ground, arrays["observed"], arrays["relative_error"])
        options, history = Options(**header["options"]), tuple(header["history"])
        model = arrays["resistivity"].reshape(ground.cells)
        plain = None if header.get("plain_chi2") is None else float(header["plain_chi2"])
        weight = header["regularisation"]
        return cls(ground, options, model, observed, errors, weight, history, plain)

    def __repr__(self) -> str:
        return f"Inversion({self.ground.cells} cells, chi2 {self.chi2:.3g})"


def invert(
    ground: Ground,
    resistance: ArrayLike,
    relative_error: ArrayLike = 0.03,
    options: Options | None = None,
    progress: Progress | None = None,
) -> Inversion:
    """The smoothest ground that explains signed resistances (ohms). NaN is left out."""
    options = options or Options()
    observed, errors = checked_readings(ground, resistance, relative_error)
    used = np.isfinite(observed)
    if used.sum() < _FEWEST_READINGS:
        raise InputError(f"Only {used.sum()} readings are left to invert. Loosen the filters.")
    latest: list[Any] = []

    def predict(model: Values) -> Trial:
        latest.clear()  # One solution at a time is enough to hold in memory.
        fields = ground.solve(np.exp(model))
        latest.extend([model, fields])
        predicted = ground.readings(fields.transfer)
        scales = 1 / (np.hypot(predicted, KNEE * observed) * errors)[used, None]

        def slopes() -> NDArray[np.float32]:
            jacobian = ground.jacobian(latest[1])
            jacobian = jacobian if used.all() else jacobian[used]
            jacobian *= scales.astype(np.float32)
            return jacobian

        return Trial(predicted, misfits(observed, predicted, errors)[used], slopes)

    with threadpool_limits(1):
        start, fixed = _start(ground, observed, options)
        roughness = Roughness(ground.layout, options.vertical_weight)
        found = fit(predict, start, roughness, options, progress, fixed)
    result = Inversion(
        ground, options, np.exp(found.model), observed, errors, found.regularisation, found.history
    )
    if np.array_equal(latest[0], found.model):
        vars(result)["fields"] = latest[1]
    return result


def invert_assessed(
    ground: Ground,
    resistance: Values,
    quality: Assessment,
    options: Options,
    progress: Progress | None = None,
) -> Inversion:
    """As `invert`, but robustly if outliers spoil the fit and no error is the user's own."""
    plain = invert(ground, resistance, quality.relative_error, options, progress)
    is_chosen = options.robust or options.regularisation or "as given" in quality.error_sources
    if plain.fitted or is_chosen or plain.iterations == options.iterations:
        return plain
    if not plain.has_outliers:
        return plain
    chi2, plain = plain.chi2, replace(plain)  # The copy holds no fields or Jacobian.
    options = replace(options, robust=True)
    robust = invert(ground, resistance, quality.relative_error, options, progress)
    return replace(robust, plain_chi2=chi2) if robust.fitted else plain


def misfits(observed: Values, predicted: Values, relative_error: Values) -> Values:
    knees = KNEE * np.abs(observed)
    return (np.arcsinh(observed / knees) - np.arcsinh(predicted / knees)) / relative_error


def relative_rms(observed: Values, predicted: Values) -> float:
    return float(np.sqrt(np.nanmean((1 - predicted / observed) ** 2)))


def checked_readings(
    ground: Ground, resistance: ArrayLike, relative_error: ArrayLike
) -> tuple[Values, Values]:
    """One of each a reading, with NaN for a resistance that cannot be used."""
    observed, errors = np.array(resistance, np.float64), np.asarray(relative_error, np.float64)
    shape = (ground.scheme.readings,)
    if observed.shape != shape or errors.shape not in ((), shape):
        raise InputError(
            f"The scheme has {shape[0]} readings, but the resistances have the shape "
            f"{observed.shape} and their errors {errors.shape}."
        )
    observed[~np.isfinite(observed) | (observed == 0)] = np.nan
    if not ((errors > 0) & (errors < np.inf) | np.isnan(observed)).all():
        raise InputError("Each reading's relative error must be a fraction above 0, such as 0.03.")
    return observed, np.broadcast_to(errors, shape).copy()


def check_signs(ground: Ground, resistance: Values) -> None:
    apparent = np.sign(resistance) * np.sign(ground.geometric_factors)
    if (apparent < 0).sum() >= max((apparent > 0).sum(), 1):
        raise InputError(
            "Most apparent resistivities are negative, which no ground gives. Check the order of "
            "the electrodes, or give --sign reversed."
        )


def _start(ground: Ground, observed: Values, options: Options) -> tuple[Values, int | None]:
    """Uniform ground at the median apparent resistivity, and the cell that is held, if any."""
    check_signs(ground, observed)
    apparent = observed * ground.geometric_factors
    start = np.full(ground.cells, np.log(np.median(apparent[apparent > 0])))
    if options.water_resistivity is None:
        return start, None
    if not ground.layout.has_water:
        raise InputError("There is no water to give a resistivity. Check --water-level.")
    start[-1] = np.log(options.water_resistivity)
    return start, ground.cells - 1
