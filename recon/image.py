"""The result of imaging."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from recon.geometry.pixels import PixelGrid
from recon.inverse.problem import Estimate
from recon.inverse.subspace import single

if TYPE_CHECKING:
    from recon.inverse.span import SpanEstimate


class Image:
    """ln(σ / σ_reference) of one frame. From `Imager.batch`, each field has an axis of frames.

    A complex image holds ln(γ / γ_reference), with γ = σ + iωε. Its real part is the change in
    ln |γ|, and its imaginary part the change in phase, in radians.
    """

    __slots__ = ("_background", "_estimate", "_grid", "_pixels")

    def __init__(
        self, estimate: Estimate | SpanEstimate, grid: PixelGrid, background: Any = 1.0
    ) -> None:
        self._background = background
        self._estimate = estimate
        self._grid = grid
        self._pixels: NDArray[Any] | None = None

    @property
    def values(self) -> NDArray[Any]:
        """One an element. All NaN if too few readings were left to image the frame."""
        return self._estimate.values

    @property
    def pixels(self) -> NDArray[Any]:
        """(rows, columns) over `extent`. Row 0 is the top; NaN is outside the body."""
        if self._pixels is None:
            if isinstance(self._estimate, Estimate):
                self._pixels = self._grid.render(self.values)
            else:
                self._pixels = self._estimate.pixels(self._grid)
        return self._pixels

    @property
    def mean(self) -> Any:
        """Of `values`, over the body's volume."""
        if isinstance(self._estimate, Estimate):
            return self.values @ self._grid.shares
        return self._estimate.mean(self._grid)

    @property
    def conductivity(self) -> NDArray[Any]:
        """S/m, one an element; σ + iωε if complex. It is the model's own times exp(`values`).

        So unless the image is absolute, it is only as right as the model's own conductivity.
        """
        return self._background * np.exp(self.values)

    @property
    def conductivity_pixels(self) -> NDArray[Any]:
        """`conductivity`, laid out as `pixels`."""
        return np.exp(self._grid.render(single(np.log(self._background) + self.values)))

    @property
    def linear_pixels(self) -> NDArray[Any]:
        """What the linear method makes of the same frame, with the same prior."""
        if isinstance(self._estimate, Estimate):
            return self._grid.render(self._estimate.linear_values())
        return self._estimate.linear_pixels(self._grid)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top edge of the pixels, in metres."""
        return self._grid.extent

    @property
    def slice_heights(self) -> tuple[float, ...]:
        """Of a solid body's slices, the first axis of `pixels`, in metres. Empty in 2D."""
        return self._grid.slice_heights

    @property
    def step(self) -> Any:
        """The share of the nonlinear correction that the guard let through, 0 to 1."""
        return self._estimate.step

    @property
    def trust(self) -> Any:
        """The share of the measured change that the image is estimated to explain, 0 to 1."""
        return self._estimate.trust

    @property
    def regularisation(self) -> Any:
        """The factor that a rule such as "gcv" chose for the frame; None if there is no rule."""
        return self._estimate.regularisation

    @property
    def doubts(self) -> tuple[str, ...]:
        """Reasons not to believe it, such as an iteration that did not converge."""
        return self._estimate.doubts
