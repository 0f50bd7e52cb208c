import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from diagnostics.made_up_stock import MEAN, SD, SIZE_50, M, stock
from model.small_stock import stock as small_stock
from scipy import stats

from instar import InputError, fit, sample, write_results
from instar.inference import chains, sampling
from instar.parallel import controls

SHORT = {"chains": 2, "warmup": 50, "workers": 1}


@pytest.fixture(scope="module")
def fitted():
    model = stock()
    return model, fit(model)


@pytest.mark.parametrize("log_uniform", [False, True])
def test_without_data_the_posterior_is_the_prior_as_written(log_uniform):
    """A lognormal; a uniform that is searched on the log scale; and a normal whose mode is on its bound."""
    changes = {f"data.{name}.weight": 0 for name in ("cpue", "lengths", "settlement")}
    changes |= {"fishing": {"penalty": 1e-12}, f"{MEAN}.bounds": [500, 5000]}
    changes |= {f"{SIZE_50}.bounds": [65, 200], f"{SIZE_50}.start": 70, f"{MEAN}.log_uniform": log_uniform}
    results = sample(stock(changes), chains=2, draws=1500, workers=1)
    assert results.tables["parameters"].set_index("name").status[SIZE_50] == "at lower bound"
    laws = {
        M: stats.lognorm(0.3, scale=0.2),
        MEAN: stats.loguniform(500, 5000) if log_uniform else stats.uniform(500, 4500),
        SIZE_50: stats.truncnorm(1.5, 15, 50, 10),
        "recruitment.deviations[2010]": stats.norm(0, 0.3),
    }
    for name, law in laws.items():
        assert (
            stats.kstest(results.arrays["posterior/value"].sel(parameter=name).values.ravel(), law.cdf)[0]
            < 0.05
        )
        if len(prior := results.tables["prior_densities"].query(f"name == '{name}'")):
            assert prior.density.to_numpy() == pytest.approx(law.pdf(prior.value), rel=1e-3)
    summary = results.summaries["sample"]
    assert summary["converged"] and summary["min_ess_bulk"] > 1000 and summary["divergences"] == 0


def test_interruptions_more_draws_and_workers_change_nothing(fitted, tmp_path, monkeypatch):
    def interrupt(message):
        if message.startswith("Warming up"):
            raise KeyboardInterrupt

    whole = sample(*fitted, **SHORT | {"workers": 2}, draws=60)
    monkeypatch.setattr(chains, "_SAVE_SECONDS", -1e9)
    monkeypatch.setattr(chains, "_PROGRESS_SECONDS", -1e9)
    with pytest.raises(KeyboardInterrupt):
        sample(*fitted, **SHORT, draws=30, checkpoints=tmp_path, progress=interrupt)
    assert 0 < sample(*fitted, **SHORT, draws=30, checkpoints=tmp_path).summaries["sample"]["resumed"] < 50
    longer = sample(*fitted, **SHORT, draws=60, checkpoints=tmp_path)
    assert longer.summaries["sample"]["resumed"] == 80
    assert np.allclose(longer.arrays["posterior/theta"], whole.arrays["posterior/theta"], rtol=0, atol=1e-6)
    next(tmp_path.glob("chains/*.npz")).write_bytes(b"damaged")
    assert sample(*fitted, **SHORT, draws=10, checkpoints=tmp_path).summaries["sample"]["resumed"] == 0


def test_the_saved_draws_open_in_arviz_and_agree_with_the_hessian(fitted, tmp_path):
    results = sample(*fitted, chains=2, warmup=100, draws=400, workers=1)
    assert "Posterior predictive checks" in write_results(results, tmp_path).read_text("utf-8")
    import arviz

    opened = arviz.from_netcdf(tmp_path / "results.nc")
    assert opened.sample_stats["diverging"].dtype == bool  # ArviZ would take integers for positions.
    assert opened.posterior["theta"].dims == ("chain", "draw", "parameter")
    assert float(
        arviz.rhat(opened.posterior["value"].drop_sel(parameter=SD).to_dataset())["value"].max()
    ) == pytest.approx(results.summaries["sample"]["max_rhat"])
    posterior, mode = (
        results.tables[each].set_index("name") for each in ("posterior_parameters", "parameters")
    )
    assert posterior.sd.to_numpy() == pytest.approx(mode.se[posterior.index].to_numpy(), rel=0.2)
    assert results.tables["predictive_checks"].p.between(0.025, 0.999).all()


def test_impossible_requests_are_refused_before_any_work(fitted):
    with pytest.raises(InputError) as error:
        sample(fitted[0], chains=1, draws=0, target_acceptance=1.0, progress=pytest.fail)
    assert len(error.value.problems) == 3


def test_a_time_limit_keeps_the_draws_so_far(fitted, tmp_path, clock, monkeypatch):
    monkeypatch.setattr(chains, "_PROGRESS_SECONDS", -1e9)
    options = SHORT | {"draws": 60, "checkpoints": tmp_path}
    with controls.time_limit(1):
        cut = sample(*fitted, **options, progress=lambda text: clock.advance(text.startswith("Sampling")))
    assert (cut.summaries["sample"]["draws"], cut.summaries["sample"]["draws_asked"]) == (25, 60)
    assert sample(*fitted, **options).summaries["sample"]["resumed"] == 75
    with controls.reusing(fresh=True):
        whole = sample(*fitted, **options)
    assert whole.summaries["sample"]["resumed"] == 0
    assert np.allclose(cut.arrays["posterior/theta"], whole.arrays["posterior/theta"][:, :25])


def test_arviz_is_imported_where_the_users_cache_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    script = "from instar.inference.for_arviz import import_arviz; import_arviz()"
    variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file" / "cache")}
    done = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_without_a_number_the_chains_stop_when_they_are_enough(monkeypatch):
    prior = {"start": 0.2, "prior": {"form": "lognormal", "median": 0.2, "sd": 0.3}}
    model = stock({"population.natural_mortality": prior})
    monkeypatch.setattr("instar.inference.sampling._LEAST_ESS", 600)
    results = sample(model, chains=2, warmup=50, workers=1)
    summary, draws = results.summaries["sample"], results.arrays["posterior/value"].values
    assert summary["converged"] and 500 < summary["draws"] == draws.shape[1] < 4000
    assert min(summary["min_ess_bulk"], summary["min_ess_tail"]) >= 600 and "draws_asked" not in summary
    fewer = sample(model, chains=2, warmup=50, draws=summary["draws"] - 250, workers=1)
    assert np.array_equal(fewer.arrays["posterior/value"].values, draws[:, :-250])
    found = fewer.summaries["sample"]
    assert min(found["min_ess_bulk"], found["min_ess_tail"]) < 600 or found["max_rhat"] >= 1.01


@pytest.mark.parametrize("log_uniform", [False, True])
def test_a_flat_prior_that_reaches_far_above_a_long_tail_gets_a_warning(log_uniform):
    rate = {"start": 0.2, "bounds": [1e-3, 1e4], "log_uniform": log_uniform}
    model = stock({"population.natural_mortality": rate})
    (name,) = (each for each in model.parameters.names if each.endswith("natural_mortality"))
    table = pd.DataFrame({"name": [name], "median": 0.2})
    assert not sampling._led_by_a_flat_prior(model.parameters, table.assign(upper=0.4))
    assert sampling._led_by_a_flat_prior(model.parameters, table.assign(upper=2.0)) == [name] * (
        not log_uniform
    )


def test_xla_gives_the_same_first_draws(monkeypatch):
    found = []
    for backend in ("", "xla"):
        monkeypatch.setenv("INSTAR_BACKEND", backend)
        model = small_stock(
            {"recruitment.mean": {"start": 900, "prior": {"form": "lognormal", "median": 1000, "sd": 0.3}}}
        )
        found.append(sample(model, chains=2, warmup=20, draws=10, workers=1).arrays["posterior/value"].values)
    assert found[0].std() > 50 and np.allclose(*found, rtol=1e-4)
