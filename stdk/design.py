"""What sets one DeepKriging network apart from another."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Design:
    """The defaults were chosen on held-out sites; `PAPER` is the published configuration."""

    spatial_knots: tuple[int, ...] = (3,)  # knots per side, for each resolution of Wendland bases
    temporal_knots: tuple[int, ...] = (4,)  # knots, for each resolution of Gaussian bases
    neighbours: bool = True  # add neighbour covariates, and learn the departure from their kriged estimate
    hidden: tuple[int, ...] = (128, 64)
    median_first: bool = False  # a network per quantile with the paper's bounded activation, or one for all
    members: int = 3  # networks averaged
    calibrate: bool = True  # each member leaves out some sites, to stop on and to calibrate with
    epochs: int = 5
    step_limits: tuple[int, int] | None = (80, 600)  # fewest and most gradient steps, whatever the epochs
    batch_size: int = 512
    learning_rate: float = 4e-3
    anneal: bool = True  # warm the learning rate up, then lower it to zero
    weight_decay: float = 0.1
    l1_l2: tuple[float, float] = (0.0, 0.0)  # penalties on the first two layers
    squared_error: float = 0.05  # weight of the median's squared error; 0 leaves the plain check loss
    patience: int = 0  # if not calibrated: epochs without gain on a random tenth of the rows that end the training

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, list):
                object.__setattr__(self, name, tuple(value))
        if min((*self.spatial_knots, *self.temporal_knots), default=2) < 2:
            raise ValueError(f"each resolution needs 2 knots or more, got {self.spatial_knots}, {self.temporal_knots}")
        if not self.hidden or min(*self.hidden, self.members, self.epochs, self.batch_size, self.learning_rate) <= 0:
            raise ValueError("hidden, members, epochs, batch_size and learning_rate must all be positive")


# The paper leaves the training open, so that follows its authors' notebook for the simulation. So does the finest
# resolution in time, 0.9% of the period, which the paper does not list.
PAPER = Design(
    spatial_knots=(5, 9, 12),
    temporal_knots=(10, 15, 45, 112),
    neighbours=False,
    hidden=(100,) * 8 + (50,) * 4,
    median_first=True,
    members=1,
    calibrate=False,
    epochs=350,
    patience=30,
    step_limits=None,
    batch_size=512,
    learning_rate=1e-3,
    anneal=False,
    weight_decay=0.0,
    l1_l2=(1e-5, 1e-4),
    squared_error=0.0,
)
