"""What `check` promises about the billed demand."""

import json

import pytest

from tests.rig import site_file

KVA = {"[[charge]]": "[tariff]\npower_factor = 0.8\n[[charge]]"}


def promised(cli, folder, charge, changes=()):
    file = site_file(folder, {"interval_minutes = 15": charge} | dict(changes))
    checks = json.loads(cli("check", "--offline", "--json", "--config", file)[1])["checks"]
    return [(each["outcome"], each["text"]) for each in checks if each["subject"] == "demand"]


@pytest.mark.parametrize("charge", ["", 'statistic = "top-days"\ntop = 3', 'quantity = "kva"'])
def test_under_most_charges_the_battery_never_raises_it(cli, tmp_path, charge):
    ((outcome, text),) = promised(cli, tmp_path, charge, KVA if "kva" in charge else ())
    assert (outcome, text.startswith("the battery never raises the billed demand,")) == ("ok", True)


@pytest.mark.parametrize(
    ("minutes", "price", "ending"),
    [
        (10, "", "at most 12.2 kW"),  # 0.0975 x 250 / 2
        (15, "price_per_kw = 10", "8.1 kW, which costs at most 81.25 a month"),  # 0.0975 x 125 x 2 / 3
        (30, "price_per_kw = 10", "62.5 kW, which costs at most 625 a month"),  # (125 x 5 - 250) / 6
        (30, "prices = [{ per_kw = 4, up_to_kw = 100 }, { per_kw = 20 }]", "at most 1,250 a month"),
        (30, "fees = [{ fee = 100, under_kw = 500 }, { fee = 800 }]", "at most 700 a month"),
        # From 440 kW, which is within the tolerance and costs 4,400, to 4,000 + 102.5 x 20.
        (30, "price_per_kw = 10\ncontract_kw = 400\nexcess_price_per_kw = 20\ntolerance_pct = 10", "1,650 a month"),
    ],
)
def test_a_mean_of_several_steps_states_what_it_stakes(cli, tmp_path, minutes, price, ending):
    ((outcome, text),) = promised(cli, tmp_path, f"interval_minutes = {minutes}\nstep_minutes = 5\n{price}")
    assert (outcome, text[-len(ending) :]) == ("note", ending)


def test_storage_that_the_agent_does_not_charge_stakes_nothing(cli, tmp_path):
    changes = {'"anytime"': '"anytime"\nrecharge = false'}
    assert [outcome for outcome, _ in promised(cli, tmp_path, "step_minutes = 5", changes)] == ["ok"]


def test_a_reading_at_the_highest_kw_has_no_such_promise_and_another_charge_keeps_its_own(cli, tmp_path):
    other = {"[policy]": '[[charge]]\nname = "all day"\nwindow = "00:00-24:00"\n[policy]'}
    note, ok = promised(cli, tmp_path, "min_power_factor = 0.9", KVA | other)
    assert (note[0], note[1].endswith("at most the load's own highest reading")) == ("note", True)
    assert (ok[0], "billed demand of all day," in ok[1]) == ("ok", True)
