"""Scored run folders made from written captures, so that reports can be tested with no network."""

from dataclasses import replace

from testbed.plan.files import plan_to_json
from testbed.results.run import open_run
from testbed.results.summary import write_results
from testbed.scenario.save import save_scenario
from tests.scoring.runs import make_run


def stored_run(path, fates, name="star", **keys):
    made = make_run(path, fates, **keys)
    save_scenario(replace(made.scenario, name=name), made.folder.scenario)
    plan = replace(made.record.epochs[0].plan, kind="multicast", algorithm="spt")
    made.folder.plan.write_text(plan_to_json(plan), encoding="utf-8")
    made.record.save(made.folder.record)
    write_results(made.folder)
    return open_run(path)
