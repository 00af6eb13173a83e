"""What laboratories call their materials. docs/setup.md gives the source of each composition."""

# In the order of Z, from hydrogen to uranium.
ELEMENTS = """
    hydrogen helium lithium beryllium boron carbon nitrogen oxygen fluorine neon sodium magnesium
    aluminium silicon phosphorus sulfur chlorine argon potassium calcium scandium titanium vanadium
    chromium manganese iron cobalt nickel copper zinc gallium germanium arsenic selenium bromine
    krypton rubidium strontium yttrium zirconium niobium molybdenum technetium ruthenium rhodium
    palladium silver cadmium indium tin antimony tellurium iodine xenon caesium barium lanthanum
    cerium praseodymium neodymium promethium samarium europium gadolinium terbium dysprosium holmium
    erbium thulium ytterbium lutetium hafnium tantalum tungsten rhenium osmium iridium platinum gold
    mercury thallium lead bismuth polonium astatine radon francium radium actinium thorium
    protactinium uranium
"""
# Geant4's materials. The first name is the one that is printed.
GEANT4 = {
    "G4_SODIUM_IODIDE": ("NaI",),
    "G4_CESIUM_IODIDE": ("CsI", "caesium iodide"),
    "G4_BARIUM_FLUORIDE": ("BaF2",),
    "G4_CALCIUM_FLUORIDE": ("CaF2",),
    "G4_CADMIUM_TUNGSTATE": ("CdWO4",),
    "G4_CADMIUM_TELLURIDE": ("CdTe",),
    "G4_PbWO4": ("PWO",),
    "G4_PLASTIC_SC_VINYLTOLUENE": (
        *("plastic", "plastic scintillator", "PVT", "EJ-200", "EJ-204", "EJ-208", "EJ-212"),
        *("EJ-228", "EJ-230", "EJ-232", "BC-400", "BC-404", "BC-408", "BC-412", "BC-418"),
        *("BC-420", "BC-422", "NE-102", "NE-102A"),
    ),
    "G4_PLEXIGLASS": ("PMMA", "plexiglas", "perspex", "acrylic"),
    "G4_TEFLON": ("PTFE",),
    "G4_MYLAR": ("mylar", "PET"),
    "G4_KAPTON": ("kapton", "polyimide"),
    "G4_POLYETHYLENE": ("polyethylene", "PE", "HDPE"),
    "G4_POLYVINYL_CHLORIDE": ("PVC",),
    "G4_POLYOXYMETHYLENE": ("POM", "delrin"),
    "G4_NYLON-6-6": ("nylon", "polyamide"),
    "G4_STAINLESS-STEEL": ("stainless steel", "steel", "stainless"),
    "G4_GLASS_PLATE": ("glass",),
    "G4_GLASS_LEAD": ("lead glass",),
    "G4_Pyrex_Glass": ("pyrex", "borosilicate glass", "borosilicate"),
    "G4_ALUMINUM_OXIDE": ("alumina", "sapphire"),
    "G4_Galactic": ("vacuum",),
    "G4_Al": ("aluminum",),
    "G4_Ge": ("HPGe", "Ge(Li)"),
    "G4_Si": ("Si(Li)", "Si-PIN"),
    "G4_Cs": ("cesium",),
    "G4_S": ("sulphur",),
    "G4_W": ("wolfram",),
}


def _steel(grade: str, number: str) -> tuple[str, ...]:
    starts = "SS", "AISI ", "SUS", "steel ", "stainless ", "stainless steel "
    return *(start + grade for start in starts), grade, f"{grade} stainless steel", number


# Materials that Geant4 does not list: their atoms, and their density in g/cm3.
COMPOUNDS = {
    ("LaBr3",): ("LaBr3", 5.08),
    ("LaCl3",): ("LaCl3", 3.85),
    ("CeBr3",): ("CeBr3", 5.1),
    ("LYSO",): ("Lu1.8Y0.2SiO5", 7.1),
    ("LSO",): ("Lu2SiO5", 7.4),
    ("GAGG",): ("Gd3Al2Ga3O12", 6.63),
    ("YAG",): ("Y3Al5O12", 4.56),
    ("YAP",): ("YAlO3", 5.37),
    ("CZT", "CdZnTe", "cadmium zinc telluride"): ("Cd0.9Zn0.1Te", 5.78),
    ("quartz",): ("SiO2", 2.65),
    ("fused silica",): ("SiO2", 2.2),
    ("BK7", "N-BK7"): ("(SiO2)115.1(B2O3)15.44(Na2O)16.78(K2O)6.68(BaO)2(As2O3)0.18", 2.51),
    _steel("304", "1.4301"): ("Fe66.8Cr19.94Ni8.83Mn1.99Si1.94C0.36P0.08S0.05", 8.03),
    _steel("304L", "1.4307"): ("Fe66.49Cr19.98Ni9.32Mn1.99Si1.95C0.14P0.08S0.05", 8.0),
    _steel("316", "1.4401"): ("Fe64.7Cr18.08Ni11.3Mn2.01Si1.97Mo1.44C0.37P0.08S0.05", 8.0),
    _steel("316L", "1.4404"): ("Fe64.86Cr18.11Ni11.32Mn2.02Si1.97Mo1.44C0.14P0.08S0.05", 8.0),
    ("carbon steel", "mild steel"): ("Fe96.66C2.28Mn0.9S0.09P0.07", 7.872),
    ("Al 6061", "aluminium 6061", "aluminum 6061", "6061"): (
        "Al97.73Mg1.12Si0.58Fe0.2Cu0.12Cr0.1Zn0.06Ti0.05Mn0.04",
        2.7,
    ),
}
