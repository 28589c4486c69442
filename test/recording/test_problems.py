"""A problem keeps its agents, its instant and its place, from the controller to report.json."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from meanflow_swarm.base.errors import InputError
from meanflow_swarm.controller.belief import Belief
from meanflow_swarm.controller.safety_watch import SafetyWatch
from meanflow_swarm.judging import verdict
from meanflow_swarm.protocol.checkpoint import Checkpoint, LegRecord
from meanflow_swarm.protocol.messages import Report
from meanflow_swarm.protocol.problems import Problem, found
from meanflow_swarm.report.results import reopen
from recorded import EPOCH, HOME, Flight, ended


def checkpoint(problems):
    leg = LegRecord(0, "ring", "exact", 1.0, 2.0, 4, 0.0, problems=problems)
    return Checkpoint(3.0, 1.0, (leg,), problems=problems)


def test_a_checkpoint_keeps_the_text_and_the_first_hundred_ids():
    sent = checkpoint(found("short", "late.", ids=np.arange(0, 900, 3), time=2, place=[1, 2]))
    assert json.loads(sent.text)["legs"][0]["problems"] == {"short": "late."}
    assert Checkpoint.parse(sent.text) == sent
    assert sent.problems["short"] == Problem("short", tuple(range(0, 300, 3)), 2, (1, 2), "late.")


def test_an_older_checkpoint_has_texts_alone():
    older = json.loads(checkpoint({}).text) | {"problems": {"stopped": "agent 3 fell."}}
    assert Checkpoint.parse(json.dumps(older)).problems == found("stopped", "agent 3 fell.")


@pytest.mark.parametrize("finding", [{"ids": [-1]}, {"ids": 3}, {"time": "x"}, {"place": [1]}, 7])
def test_a_damaged_finding_is_refused(finding):
    damaged = json.loads(checkpoint(found("a", "b.")).text) | {"findings": {"a": finding}}
    with pytest.raises(InputError):
        Checkpoint.parse(json.dumps(damaged))


def test_the_controller_dates_a_loss_from_the_first_agent_that_it_lost():
    heard = np.array([9.0, 4.0, -np.inf, 2.5])
    (lost,) = verdict.absent(heard > 8, None, 10 + np.arange(len(heard)), heard).values()
    assert (lost.ids, lost.time) == ((11, 12, 13), 2.5)


def test_the_controllers_problem_is_reported_on_the_missions_clock(tmp_path):
    told = found("field", "no number here.", ids=[0, 2], time=EPOCH + 3, place=[1, 2])
    (finding,) = Flight(tmp_path).both_legs(problems=told)[1]["findings"]
    assert finding["problem"] == "leg 1: no number here."
    assert (finding["ids"], finding["place"]) == ([0, 2], [1, 2])
    assert finding["time"] == pytest.approx(3)


def test_a_loss_is_dated_from_the_last_report_and_a_return_ends_an_absence(tmp_path):
    flight = Flight(tmp_path, legs=1)
    flight.tell(flight.first)
    for until, ids in (1, [0, 1, 2]), (2, [1, 2]), (6.5, [2]), (12, [0, 2]):
        flight.ids = np.array(ids)
        flight.until(until)
    flight.tell(ended(flight.first, 7.3), end=7.3)
    recording, report = flight.results()
    assert_allclose(recording.absences, [[0, 1, 6.55], [1, 2, np.inf]], atol=1e-5)
    lost = report["findings"][0]
    assert (lost["ids"], lost["time"]) == ([1], pytest.approx(2))
    assert_allclose(lost["place"], [1, 2 / 7.3], atol=0.01)


def test_straying_is_dated_and_placed_where_it_was_worst(tmp_path):
    swarm = Flight(tmp_path).mission.swarm
    belief = Belief(swarm, range(3))
    watch = SafetyWatch(swarm, belief)
    for time, errors in (1, [0.1, 0, 0]), (2, [0, 0, 0.5]), (3, [0, 0.2, 0]):
        report = Report.of(time, 3, {"id": np.arange(3), "x": HOME[:, 0], "y": errors})
        belief.hear(time, report, report.columns(["x", "y"]))
        watch.look(time, lambda _: HOME)
    worst = watch.furthest
    assert (worst.ids.tolist(), worst.time, worst.place.tolist()) == ([2], 2, [2, 0.5])


def test_a_folder_with_a_damaged_table_of_absences_is_refused(tmp_path):
    Flight(tmp_path, out=tmp_path / "run").both_legs()
    path = tmp_path / "run/mission.npz"
    np.savez(path, **dict(np.load(path)) | {"absences": [[0, np.nan, 1]]})
    with pytest.raises(InputError, match="absences"):
        reopen(path.parent)
