"""F of an eABF run that has the umbrella-integration (UI) estimator in place of CZAR.

The UI grids have no usable history. The plain grids have one, but of the extended coordinate, whose
PMF is F smoothed by the spring. So all their snapshots get the difference of the latest two added.
"""

from dataclasses import replace

import numpy as np

from rta_online.colvars.names import UI_ENDING
from rta_online.convergence.run_data import History
from rta_online.messages.files import umbrella_integration
from rta_online.run_settings import RunSettings
from rta_online.runs.chains import Chain
from rta_online.store.catalog import Catalog
from rta_online.store.snapshots import SnapshotEntry

# Noise cancels in the difference only as far as both hold the same samples.
_SAME_SAMPLES = 0.1


def with_umbrella_integration(
    history: History, chain: Chain, settings: RunSettings, catalog: Catalog
) -> History:
    others = [notice for notice in history.notices if notice.code != "czar_missing"]
    if others == history.notices:
        return history
    newest, latest = history.snapshots[-1], _latest_of_each_job(chain, settings, catalog)
    # The estimator begins anew with each job, unless inputPrefix carries its samples over.
    for entries in (latest, latest[-1:]):
        samples = sum(entry.record.samples or 0 for entry in entries)
        if abs(samples - newest.weights.sum()) < _SAME_SAMPLES * samples:
            gradients, counts = np.array(
                [catalog.snapshots.arrays(e.id) for e in entries]
            ).swapaxes(0, 1)
            mean = (gradients * counts).sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
            added = mean * settings.units.kcal_per_mol / settings.units.angstroms - newest.gradient
            return replace(
                history,
                snapshots=[
                    replace(one, gradient=one.gradient + added) for one in history.snapshots
                ],
                notices=[*others, umbrella_integration()],
                used=history.used | {(e.record.stem, e.record.series) for e in entries},
            )
    return history


def _latest_of_each_job(
    chain: Chain, settings: RunSettings, catalog: Catalog
) -> list[SnapshotEntry]:
    assert settings.bias and settings.bias.grid
    latest = {}
    for job in dict.fromkeys(catalog.tracks[piece.track_id].source_id for piece in chain.pieces):
        for entry in catalog.snapshots.of(job, settings.column):
            if entry.record.stem.endswith(UI_ENDING) and entry.record.grid.matches(
                settings.bias.grid
            ):
                latest[job] = entry
    return list(latest.values())
