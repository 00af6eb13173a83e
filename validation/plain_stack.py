"""CEDRIC in a plain Geant4 program that shares no geometry, source or scoring with bremsfit.

    python validation/plain_stack.py PARTICLE KEV SECONDS [SEED]

It prints rows of validation/reference/cedric_plain.csv. Only the folder of cross sections is
bremsfit's. Every part stands by itself in the air, Geant4's own source and scorer do the work, and
the depth weight comes from slices of the phosphor.
"""

import contextlib
import io
import os
import sys
import time

import numpy as np

from bremsfit.simulation.geant4.data import bundled_data

os.environ["GEANT4_DATA_DIR"] = str(bundled_data())
import geant4_pybind as g4

TANTALUM_MM = (2, 2, 4, 4, 4, 28)
SLICES, PHOSPHOR_MM, READOUT_MM = 3, 0.115, 0.222
AN_EVENT = 500
NAMES = {"photon": "gamma", "electron": "e-"}
KEPT = []


def compound(name, density, **atoms):
    nist, built = (
        g4.G4NistManager.Instance(),
        g4.G4Material(name, density * g4.g / g4.cm3, len(atoms)),
    )
    for symbol, count in atoms.items():
        built.AddElement(nist.FindOrBuildElement(symbol), count)
    return built


class Cedric(g4.G4VUserDetectorConstruction):
    def Construct(self):
        nist = g4.G4NistManager.Instance()
        tantalum, plastic = compound("Ta", 16.4, Ta=1), compound("plastic", 1.66, C=2, H=2, O=1)
        phosphor = compound("phosphor", 3.31, Ba=20, F=20, Br=17, I=3)
        ferrite = compound("ferrite", 2.77, Zn=1, Mn=2, Fe=5, N=1, O=40, H=15, C=10)
        box = g4.G4Box("air", 1000, 1000, 1000)
        air = g4.G4LogicalVolume(box, nist.FindOrBuildMaterial("G4_AIR"), "air")
        self.slices, self.z = [], 300.0

        def place(material, thickness, radii=(0, 7), number=0):
            solid = g4.G4Tubs("part", *radii, thickness / 2, 0, 2 * np.pi)
            volume = g4.G4LogicalVolume(solid, material, "part")
            centre = g4.G4ThreeVector(0, 0, self.z + thickness / 2)
            KEPT.extend(
                [solid, volume, g4.G4PVPlacement(None, centre, volume, "part", air, False, number)]
            )
            self.z += thickness
            return volume

        place(nist.FindOrBuildMaterial("G4_Al"), 2.5)
        place(compound("PET", 1.66, C=10, H=8, O=4), 20)
        for filter_mm in (*TANTALUM_MM, 0):
            place(plastic, 0.009)
            for _ in range(SLICES):
                self.slices.append(place(phosphor, PHOSPHOR_MM / SLICES, number=len(self.slices)))
            place(plastic, 0.190)
            place(ferrite, 0.160)
            if filter_mm:
                place(tantalum, filter_mm)
        length, self.z = self.z - 300, 300.0
        place(tantalum, length, (7, 25))
        place(tantalum, 18, (0, 25))
        KEPT.extend(
            [box, air, g4.G4PVPlacement(None, g4.G4ThreeVector(), air, "air", None, False, 0)]
        )
        return KEPT[-1]

    def ConstructSDandField(self):
        self.scorer = g4.G4MultiFunctionalDetector("phosphor")
        self.scorer.RegisterPrimitive(g4.G4PSEnergyDeposit("energy"))
        g4.G4SDManager.GetSDMpointer().AddNewDetector(self.scorer)
        for volume in self.slices:
            volume.SetSensitiveDetector(self.scorer)


class Source(g4.G4VUserPrimaryGeneratorAction):
    def __init__(self):
        super().__init__()
        self.source = g4.G4GeneralParticleSource()

    def GeneratePrimaries(self, event):
        self.source.GeneratePrimaryVertex(event)


class Sums(g4.G4UserEventAction):
    def __init__(self):
        super().__init__()
        self.events = []

    def EndOfEventAction(self, event):
        kev = np.zeros((len(TANTALUM_MM) + 1, SLICES))
        for number, mev in event.GetHCofThisEvent().GetHC(0):
            kev.flat[number] = 1000 * mev / AN_EVENT
        depths = (np.arange(SLICES) + 0.5) * PHOSPHOR_MM / SLICES
        self.events.append([kev.sum(axis=1), kev @ np.exp(-depths / READOUT_MM)])


def simulate(particle, kev, seconds, seed):
    """Return the keV for one particle, by (event, plain or weighted, plate)."""
    manager = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.Serial)
    physics = g4.G4VModularPhysicsList()
    physics.RegisterPhysics(g4.G4EmStandardPhysics())
    KEPT.extend([manager, physics, world := Cedric()])
    manager.SetUserInitialization(world)
    manager.SetUserInitialization(physics)
    KEPT.extend([source := Source(), sums := Sums()])
    manager.SetUserAction(source)
    manager.SetUserAction(sums)
    for command in (
        "/process/em/fluo true",
        "/process/em/UseGeneralProcess false",
        "/process/eLoss/binsPerDecade 20",
        "/run/initialize",
        "/run/setCut 0.05 mm",
        f"/gps/particle {NAMES[particle]}",
        f"/gps/number {AN_EVENT}",
        f"/gps/ene/mono {kev} keV",
        "/gps/ang/type iso",
        "/gps/ang/mintheta 175 deg",  # Its angles are those from which particles come.
        f"/random/setSeeds {seed} {round(kev)}",
    ):
        g4.G4UImanager.GetUIpointer().ApplyCommand(command)
    while time.process_time() < seconds or not sums.events:
        manager.BeamOn(20)
    return np.array(sums.events)


if __name__ == "__main__":
    particle, kev, seconds = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])
    with contextlib.redirect_stdout(io.StringIO()):
        events = simulate(particle, kev, seconds, int(sys.argv[4]) if sys.argv[4:] else 1)
    means, errors = events.mean(axis=0), events.std(axis=0, ddof=1) / np.sqrt(len(events))
    for plate, figures in enumerate(zip(means[0], errors[0], means[1], errors[1], strict=True), 1):
        cells = ",".join(f"{figure:.4e}" for figure in figures)
        print(f"{particle},{kev:g},{AN_EVENT * len(events)},{plate},{cells}", flush=True)
    os._exit(0)  # Geant4's destructors are not safe at Python's exit.
