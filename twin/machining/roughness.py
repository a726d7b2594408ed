"""The roughness models that a cell file can name. Each gives the finish of a fresh edge."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, SerializeAsAny, field_validator, model_validator

from twin.machining.kinematics import Conditions, Geometry, Numeric
from twin.machining.ploughing import MATERIALS, ideal_ra_um, least_chip_mm, ploughing_ra_um
from twin.machining.surface import Runs, Surface
from twin.validation import Number, Table, one_of, suggest


class RoughnessModel(Table):
    needs: ClassVar[tuple[str, ...]] = ()  # the fields of Geometry that must be given

    @abstractmethod
    def ra_um(self, at: Conditions, geometry: Geometry) -> Numeric:
        """Return the roughness Ra in µm. It is finite even where the model is not valid."""

    def rt_um(self, at: Conditions, geometry: Geometry) -> Numeric | None:
        """Return the roughness Rt in µm, or None if the model does not give it."""
        return None

    def holds(self, at: Conditions, geometry: Geometry) -> Numeric | None:
        """Return a margin that is negative where the model is not valid, or None if it is valid everywhere."""
        return None

    def fault(self, geometry: Geometry) -> str | None:
        """Return the reason why the model cannot be used with this tool at all, or None if it can."""
        return None


class Ideal(RoughnessModel):
    """The geometric roughness, valid while only the nose shapes the surface: f <= 2 r sin(minor edge angle)."""

    needs = ("nose_radius_mm",)

    model: str = "ideal"
    omega: Annotated[Number, Field(ge=0.1, le=10)] = 1.0  # real surfaces lie between 0.89 and 1.20

    def ra_um(self, at: Conditions, geometry: Geometry) -> Numeric:
        return self.omega * ideal_ra_um(at.feed_mm, geometry.nose_radius_mm)

    def holds(self, at: Conditions, geometry: Geometry) -> Numeric:
        return 1 - at.feed_mm / (2 * geometry.nose_radius_mm * math.sin(math.radians(geometry.minor_edge_angle_deg)))


class Ploughing(Ideal):
    """The ideal roughness, corrected for material that is ploughed aside instead of cut."""

    model: str = "ploughing"
    material: str

    @field_validator("material")
    @classmethod
    def _known_material(cls, given: str) -> str:
        for name in MATERIALS:
            if name.lower().replace(" ", "") == given.lower().replace(" ", ""):
                return name
        raise ValueError(f"{given!r:.60} has no constants; {suggest(given, MATERIALS)}")

    def ra_um(self, at: Conditions, geometry: Geometry) -> Numeric:
        radius = geometry.nose_radius_mm
        return self.omega * ploughing_ra_um(at.feed_mm, radius, MATERIALS[self.material][radius])

    def holds(self, at: Conditions, geometry: Geometry) -> Numeric:
        """Return the margin of validity. It includes Ra, which some rows of constants make negative at low feed."""
        radius = geometry.nose_radius_mm
        chip_margin = 1 - least_chip_mm(at.feed_mm, MATERIALS[self.material][radius]) / at.feed_mm
        nose_margin = np.minimum(super().holds(at, geometry), 1 - at.feed_mm / radius)
        return np.minimum(np.minimum(nose_margin, chip_margin), self.ra_um(at, geometry) - 0.01)

    def fault(self, geometry: Geometry) -> str | None:
        if geometry.nose_radius_mm in (radii := MATERIALS[self.material]):
            return None
        return (
            f"the ploughing model does not hold for {self.material} at a nose radius of {geometry.nose_radius_mm:g} mm;"
            f' use {", ".join(map(str, radii))} mm, or model = "ideal"'
        )


class FaceMill(RoughnessModel):
    """The roughness of face milling: Ra = 318 f / (tan lead + cot clearance), with lead = 90° - entering angle."""

    needs = ("clearance_angle_deg",)

    model: Literal["face-mill"] = "face-mill"

    def ra_um(self, at: Conditions, geometry: Geometry) -> Numeric:
        lead, clearance = math.radians(90 - geometry.entering_angle_deg), math.radians(geometry.clearance_angle_deg)
        return 318 * at.feed_mm / (math.tan(lead) + 1 / math.tan(clearance))


class EndMill(RoughnessModel):
    """The roughness of end milling: Ra = 318 f² / 4D."""

    model: Literal["end-mill"] = "end-mill"

    def ra_um(self, at: Conditions, geometry: Geometry) -> Numeric:
        return 318 * at.feed_mm**2 / (4 * geometry.diameter_mm)


class RoundInsert(RoughnessModel):
    """The roughness that a round insert leaves: Ra = 0.0321 f² / r, in mm."""

    needs = ("nose_radius_mm",)

    model: Literal["round-insert"] = "round-insert"

    def ra_um(self, at: Conditions, geometry: Geometry) -> Numeric:
        return 32.1 * at.feed_mm**2 / geometry.nose_radius_mm


class SurfaceRoughness(RoughnessModel):
    model: Literal["surface"] = "surface"
    runs: Runs = ()

    @cached_property
    def ra(self) -> Surface:
        return Surface(self.runs, "ra_um")

    @cached_property
    def rt(self) -> Surface | None:
        return Surface(self.runs, "rt_um") if any(run.rt_um for run in self.runs) else None

    @model_validator(mode="after")
    def _fit_surfaces(self) -> Self:
        _ = self.ra, self.rt  # raises if the runs cannot be fitted
        return self

    def ra_um(self, at: Conditions, geometry: Geometry) -> Numeric:
        return self.ra(at)

    def rt_um(self, at: Conditions, geometry: Geometry) -> Numeric | None:
        return self.rt(at) if self.rt else None

    def holds(self, at: Conditions, geometry: Geometry) -> Numeric:
        margin = np.minimum(self.ra.holds(at), 100 * self.ra(at))
        return np.minimum(margin, self.rt.holds(at)) if self.rt else margin


MODELS: dict[str, type[RoughnessModel]] = {
    "ideal": Ideal,
    "ploughing": Ploughing,
    "face-mill": FaceMill,
    "end-mill": EndMill,
    "round-insert": RoundInsert,
    "surface": SurfaceRoughness,
}
Roughness = Annotated[SerializeAsAny[RoughnessModel], one_of("model", MODELS)]
