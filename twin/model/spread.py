"""A time, size or price that may scatter."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from twin.machining.kinematics import Numeric
from twin.validation import Number, Table


class Spread(Table):
    """A mean and a standard deviation. Draws are gamma distributed: never negative, and exponential if sd = mean."""

    mean: Annotated[Number, Field(ge=0, le=1e9)]
    sd: Annotated[Number, Field(ge=0)] = 0.0

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.sd > 10 * self.mean:
            raise ValueError("sd is over ten times the mean; lower it")
        return self


def _from_number(given: Any) -> Any:
    return given if isinstance(given, dict | Spread) else {"mean": given}


def _positive(spread: Spread) -> Spread:
    if spread.mean < 0.001:
        raise ValueError(f"should be 0.001 or more, not {spread.mean:g}")
    return spread


Amount = Annotated[Spread, BeforeValidator(_from_number)]
PositiveAmount = Annotated[Amount, AfterValidator(_positive)]
ZERO = Spread(mean=0)


# Values to use in place of the means, by the path of each figure in the cell file.
Inputs = Mapping[str, Numeric]
MEANS: Inputs = MappingProxyType({})
