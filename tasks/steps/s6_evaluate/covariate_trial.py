"""Each covariate's effect on the hidden monitors: the model of the interpolation trial, trained again without it."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from tasks.covariates.sampling import ABOUT_FILE, Covariates
from tasks.files import read_json, write_json
from tasks.modelling.interpolator import estimate_rows
from tasks.modelling.scores import QUANTILE_COLUMNS, score_rows
from tasks.modelling.site_months import place_site_months, places_km
from tasks.settings import ModelSettings
from tasks.steps.s6_evaluate.scorecard import SCORES_FILE
from tasks.steps.s6_evaluate.trials import INTERPOLATOR_FOLDER, fit_without_hidden, hide_sites, read_trial_months


def write_covariate_trial(
    out: Path, trial: Path, site_months: Path, covariates: list[Path], region: tuple[str, ...], settings: ModelSettings
) -> None:
    rows, note = [], "Covariates are not scored, because no monitors could be hidden."
    if (trial / "predictions.parquet").exists():
        hidden = place_site_months(pd.read_parquet(trial / "predictions.parquet").query("method == 'pm25'"))
        table, used, effects = read_trial_months(site_months)[0], Covariates.load(trial / INTERPOLATOR_FOLDER), []
        with_all = score_rows(hidden, settings.interval)
        for name in (read_json(folder / ABOUT_FILE)["name"] for folder in covariates):
            without = hidden.copy()
            if name in used.names:
                others = replace(used, rasters=tuple(raster for raster in used.rasters if raster.name != name))
                model = fit_without_hidden(table[~hide_sites(table, region)], settings, others)
                without[QUANTILE_COLUMNS] = estimate_rows(model, places_km(hidden), hidden["t"].to_numpy())
            scores = {"pm25": with_all, "without_it": score_rows(without, settings.interval)}
            about = {"trial": "covariates", "group": "covariate", "level": name}
            rows += [about | {"method": method} | each for method, each in scores.items()]
            change = f"{scores['pm25']['rmse']} µg/m³ with it and {scores['without_it']['rmse']} without"
            effects.append(f"{name}: {change if name in used.names else 'no change, as it was not selected'}")
        note = f"Covariates' effects on the RMSE at the hidden monitors. {'; '.join(effects)}."
    write_json(out / SCORES_FILE, rows)
    write_json(out / "note.json", note)
