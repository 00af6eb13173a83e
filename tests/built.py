"""Questions to Geant4 about what it has built. Each function runs in a child process."""

import os
from types import SimpleNamespace

import numpy as np

_KEPT = []


def survey(geometry, points):
    """Return an overlapping volume, the material and the field at points, and the discs' names."""
    import geant4_pybind as g4

    from bremsfit.simulation.geant4.model import first_overlap
    from bremsfit.simulation.geant4.probe import Probe
    from bremsfit.simulation.geant4.volumes import Volumes

    _KEPT.append(volumes := Volumes(geometry))
    g4.G4Random.setTheSeeds([1, 2, 0], 2)
    probe, gap = Probe(volumes, geometry), {volume.GetInstanceID() for volume in volumes.magnet}
    names = {v.GetInstanceID(): str(v.GetMaterial().GetName()) for v in volumes.logicals}
    lengths = np.linalg.norm(points, axis=1)
    crossed = probe.cross(np.zeros(3), points / lengths[:, None], lengths.max() + 1)
    holds = (crossed.start <= lengths[crossed.ray]) & (lengths[crossed.ray] < crossed.end)
    found = [(names[volume], volume in gap) for volume in crossed.volume[holds]]
    return first_overlap(volumes.world), found, [names[v.GetInstanceID()] for v in volumes.target]


def examined(geometry):
    """Return the name of a model's crystal, and the codes of the notices about the model."""
    from bremsfit.simulation.geant4.model import Model
    from bremsfit.simulation.geant4.tree import placement_of

    _KEPT.append(model := Model(geometry))
    placement_of(model.world, model.read[0])
    return str(model.read[0].GetName()), [notice.code for notice in model.examine()]


def flights(geometry, electrons):
    """Fire electrons (keV, start, direction), and return the steps of each in the magnet's gap.

    A step is its end point and its direction there.
    """
    import geant4_pybind as g4

    from bremsfit.simulation.geant4.kernel import Kernel
    from bremsfit.simulation.geant4.physics import Physics

    kernel, gun, steps = Kernel(geometry, Physics()), g4.G4ParticleGun(1), []
    gun.SetParticleDefinition(g4.G4Electron.Definition())
    gap = {volume.GetInstanceID() for volume in kernel.volumes.magnet}

    class Watcher(g4.G4UserSteppingAction):
        def UserSteppingAction(self, step):
            volume = step.GetTrack().GetVolume().GetLogicalVolume()
            if step.GetTrack().GetTrackID() == 1 and volume.GetInstanceID() in gap:
                end = step.GetPostStepPoint()
                ends = end.GetPosition(), end.GetMomentumDirection()
                steps[-1].append([[each.x, each.y, each.z] for each in ends])

    _KEPT.extend([kernel, gun, watcher := Watcher()])
    kernel.manager.SetUserAction(watcher)
    for energy, start, direction in electrons:
        gun.SetParticleEnergy(energy * g4.keV)
        gun.SetParticlePosition(g4.G4ThreeVector(*start))
        gun.SetParticleMomentumDirection(g4.G4ThreeVector(*direction))
        steps.append([])
        kernel.run(SimpleNamespace(fire=gun.GeneratePrimaryVertex), 1, 1)
    return [np.array(own) for own in steps]


def printed():
    """Return the size of all that this process has printed."""
    return os.fstat(2).st_size
