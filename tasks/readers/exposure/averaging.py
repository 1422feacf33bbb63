"""Evaluating the models for a cohort and averaging them, a block of people at a time, so that memory stays level."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from stdk.copula import ErrorModel
from stdk.copula.covariance import FieldLoadings, as_shares, thin
from stdk.copula.marginal import ScoreQuantiles
from stdk.disaggregation import Disaggregation
from stdk.disaggregation.windows import PartialSteps, Profile
from tasks.modelling.error_model import MEAN_NAMES, summarise_means
from tasks.progress import track_progress
from tasks.readers.exposure.locations import Locations
from tasks.readers.exposure.stays import Stays, TimeWeights, weigh_days
from tasks.readers.predictor import Predictor

PLACES_A_BLOCK = 4096
MOST_CENTRES_AN_AREA = 100  # a larger county is evaluated at an even sample of its people
MOST_CENTRES_FOR_DAYS = 25  # these give only the course of a month's days, which differs less from place to place
SHORTEST_MONTH = 28


class Averager:
    def __init__(self, predictor: Predictor, errors: ErrorModel, locations: Locations, stays: Stays) -> None:
        self._predictor, self._errors, self._locations, self._stays = predictor, errors, locations, stays
        n_places = locations.n_areas + len(locations.xy)
        self._times = np.arange(stays.start.min(), stays.end.max() + 1) if len(stays.start) else np.empty(0, int)
        # The first and last month that anyone needs of each place.
        self._starts, self._ends = np.full(n_places, np.iinfo(int).max), np.zeros(n_places, int)
        np.minimum.at(self._starts, stays.place, stays.start)
        np.maximum.at(self._ends, stays.place, stays.end)
        self._sample = thin(as_shares(locations.people), MOST_CENTRES_AN_AREA)
        self._areas = errors.covariance.over_areas(errors.covariance.at(locations.centres_xy), locations.people)
        self._daily_sample = thin(self._sample, MOST_CENTRES_FOR_DAYS)
        self._daily_areas: FieldLoadings | None = None
        # Areas cost many points each and recur from block to block, so they are evaluated once.
        self._area_quantiles = np.zeros((locations.n_areas, len(self._times), 3), np.float32)

    def average(self, levels: list[float], draws: int, seed: int) -> np.ndarray:
        """(people, columns): `MEAN_NAMES`, the probability above each level, then the draws. NaN without an answer."""
        values = np.full((self._stays.n_people, len(MEAN_NAMES) + len(levels) + draws), np.nan, order="F")
        areas = np.flatnonzero(self._ends[: self._locations.n_areas])
        areas, centres = areas[np.argsort(self._starts[areas], kind="stable")], np.diff(self._sample.indptr)
        done, total = 0, centres[areas].sum() + len(self._stays.person)
        with track_progress("Averaging exposures") as report:
            for block in _split(areas, np.cumsum(centres[areas])):
                self._evaluate_areas(block)
                report(done := done + centres[block].sum(), total)
            for rows in self._split_people():
                people, block_values = self._average_rows(rows, levels, draws, seed)
                values[people] = block_values
                report(done := done + len(rows), total)
        return values

    def _split_people(self) -> Iterator[np.ndarray]:
        """Whole people's rows. Those who start together, or share a place, come together, which evaluates fastest."""
        rows = np.arange(len(self._stays.person))
        _, firsts, person = np.unique(self._stays.person[rows], return_index=True, return_inverse=True)
        home = self._stays.place[rows[firsts]]
        order = np.lexsort((home, self._starts[home]))
        reached = np.empty(len(order), int)
        reached[order] = np.cumsum(np.bincount(person)[order])
        by_person = np.argsort(reached[person], kind="stable")
        return _split(rows[by_person], reached[person][by_person])

    def _evaluate_areas(self, areas: np.ndarray) -> None:
        shares = self._sample[areas]
        centres = np.unique(shares.indices)
        shares = shares[:, centres]
        columns = np.flatnonzero((self._times >= self._starts[areas].min()) & (self._times <= self._ends[areas].max()))
        times = self._times[columns]
        is_needed = (times >= self._starts[areas, None]) & (times <= self._ends[areas, None])
        quantiles = self._predict(self._locations.centres_xy[centres], times, shares.T @ is_needed > 0)
        means = shares @ quantiles.reshape(len(centres), -1)
        self._area_quantiles[areas[:, None], columns] = means.reshape(len(areas), -1, 3)

    def _average_rows(self, rows: np.ndarray, levels: list[float], draws: int, seed: int) -> tuple[np.ndarray, ...]:
        # A series is all of one person's time at one place.
        n_places = len(self._starts)
        keys, series = np.unique(self._stays.person[rows] * n_places + self._stays.place[rows], return_inverse=True)
        (people, owners), (places, place) = (np.unique(each, return_inverse=True) for each in np.divmod(keys, n_places))
        weights = weigh_days(self._stays, rows, series)
        times, by_month = weights.times, weights.by_month()
        is_needed = np.zeros((len(places), len(times)), bool)
        is_needed[place[by_month.tocoo().row], by_month.indices] = True
        where, quantiles = self._evaluate_places(places, times, is_needed)
        where, quantiles = where.take(place), quantiles[place]

        daily = self._predictor.load_days(self._errors) if len(weights.series) else None
        means: ScoreQuantiles
        if daily:
            parts, whole = self._evaluate_parts(daily, weights, places[place], quantiles), weights.whole
            means = daily.mean_of_series(where, times, quantiles, whole.toarray(), owners, parts)
        else:
            whole = by_month
            means = self._errors.mean_of_series(where, times, quantiles, whole.toarray(), owners)
        if len(weights.series):
            is_short = self._stays.days.covered[people[owners[weights.series]]] < SHORTEST_MONTH
            self._predictor.warn_of_short_periods(times[weights.column[is_short]], daily)
        columns = [summarise_means(self._errors, means), *map(means.probability_above, levels)]
        if draws:
            sums = np.zeros((len(keys), draws))
            if whole.nnz:
                sums += self._errors.draw_sums(where, times, quantiles, whole, draws, seed)
            if daily:
                np.add.at(sums, parts.row, daily.draw_parts(where, times, quantiles, parts, draws, seed))
            columns.append(np.maximum(np.add.reduceat(sums, np.flatnonzero(np.diff(owners, prepend=-1))), 0))
        return people, np.column_stack(columns)

    def _evaluate_parts(
        self, daily: Disaggregation, weights: TimeWeights, place: np.ndarray, table: np.ndarray
    ) -> PartialSteps:
        """Each place's month is evaluated once, however many people need its days. `place` is by series."""
        keys = place[weights.series] * len(weights.times) + weights.column
        _, firsts, source = np.unique(keys, return_index=True, return_inverse=True)
        series, column = weights.series[firsts], weights.column[firsts]
        places, times, is_area = place[series], weights.times[column], place[series] < self._locations.n_areas
        xy = self._locations.xy[places[~is_area] - self._locations.n_areas]
        profile = self._predictor.profile(daily, xy, times[~is_area], table[series[~is_area], column[~is_area]])
        where = daily.step_errors.at(xy)
        if is_area.any():  # the keys rise, so the areas come first
            if self._daily_areas is None:
                self._daily_areas = daily.step_errors.over_areas(self._locations.centres_xy, self._locations.people)
            of_areas = self._profile_areas(daily, places[is_area], times[is_area])
            profile = Profile(*map(np.concatenate, zip(of_areas, profile, strict=True)))
            where = _join(self._daily_areas.take(places[is_area]), where)
        return PartialSteps(weights.series, weights.column, weights.by_day, source, profile, where)

    def _profile_areas(self, daily: Disaggregation, areas: np.ndarray, times: np.ndarray) -> Profile:
        shares = self._daily_sample[areas]
        owner = np.repeat(np.arange(len(areas)), np.diff(shares.indptr))
        quantiles = self._predictor.predict(self._locations.centres_xy, shares.indices, times[owner])
        profile = self._predictor.profile(daily, self._locations.centres_xy[shares.indices], times[owner], quantiles)
        return profile.average(sparse.csr_array((shares.data, np.arange(len(owner)), shares.indptr)))

    def _evaluate_places(
        self, places: np.ndarray, times: np.ndarray, is_needed: np.ndarray
    ) -> tuple[FieldLoadings, np.ndarray]:
        """`places` rise, so the areas among them come first."""
        is_area = places < self._locations.n_areas
        areas, xy = places[is_area], self._locations.xy[places[~is_area] - self._locations.n_areas]
        where = _join(self._areas.take(areas), self._errors.covariance.at(xy))
        of_areas = self._area_quantiles[areas[:, None], times - self._times[0]]
        return where, np.concatenate([of_areas, self._predict(xy, times, is_needed[~is_area])])

    def _predict(self, xy: np.ndarray, times: np.ndarray, is_needed: np.ndarray) -> np.ndarray:
        """(places, times, 3), and zero where it is not needed."""
        quantiles, (places, columns) = np.zeros((*is_needed.shape, 3)), np.nonzero(is_needed)
        if len(places):
            quantiles[places, columns] = self._predictor.predict(xy, places, times[columns])
        return quantiles


def _join(first: FieldLoadings, second: FieldLoadings) -> FieldLoadings:
    return FieldLoadings(*map(np.concatenate, zip(first, second, strict=True)))


def _split(items: np.ndarray, reached: np.ndarray) -> Iterator[np.ndarray]:
    """Cut where the rising count `reached` passes each multiple of the block's size."""
    return (block for block in np.split(items, np.flatnonzero(np.diff(reached // PLACES_A_BLOCK)) + 1) if len(block))
