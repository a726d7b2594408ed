"""What wear costs in size and finish: Taguchi's loss, after Maheshwari (2007)."""

from typing import Annotated, Literal

from pydantic import Field

from twin.machining.kinematics import Numeric
from twin.validation import NotNegative, Number, Table


class Quality(Table):
    """An operation's `quality` table. Flank wear grows evenly to H, size drifts with it, and Ra grows by k wear^s."""

    size_loss_per_mm2: NotNegative = 0.0  # K1
    size_sd_mm: NotNegative = 0.0
    size_per_wear: NotNegative = 1.0  # mm of size for a mm of flank wear
    ra_loss_per_um2: NotNegative = 0.0  # K2
    ra_sd_um: NotNegative = 0.0
    ra_growth_um: NotNegative = 0.0  # k
    ra_exponent: Annotated[Number, Field(ge=0.1, le=10)] = 2.0  # s
    per: Literal["piece", "cutting_min"] = "piece"

    def added_ra_um(self, wear_mm: Numeric) -> Numeric:
        return self.ra_growth_um * wear_mm**self.ra_exponent

    def loss(self, wear_limit_mm: Numeric) -> Numeric:
        """Return the mean loss over an edge's life: L = K1 (sd1² + H²/3) + K2 (sd2² + k² H^2s / (2s + 1))."""
        size = self.size_sd_mm**2 + (self.size_per_wear * wear_limit_mm) ** 2 / 3
        finish = self.ra_sd_um**2 + self.added_ra_um(wear_limit_mm) ** 2 / (2 * self.ra_exponent + 1)
        return self.size_loss_per_mm2 * size + self.ra_loss_per_um2 * finish

    def cost(self, wear_limit_mm: Numeric, pieces: Numeric, cutting_min: Numeric) -> Numeric:
        """Return the loss on these pieces, charged by the piece or by the cutting minute."""
        return self.loss(wear_limit_mm) * (pieces if self.per == "piece" else cutting_min)
