from sections import run_sections

from experiments import doppler, equipment, invariance, lattice, layouts, many, networks, overview, signals

run_sections(
    {
        "doppler": doppler.paper,
        "other-layouts": doppler.other_layouts,
        "aircraft": doppler.aircraft,
        "pixel": signals.pixel,
        "spawn": signals.spawn,
        "mixed": signals.mixed,
        "lattice": lattice.gaussian,
        "clutter": lattice.clutter,
        "late": networks.late,
        "architectures": networks.architectures,
        "many": many.simulated,
        "spheres": many.spheres,
        "airspace": many.airspace,
        "airport": equipment.airport,
        "drones": equipment.drones,
        "anchors": equipment.anchors,
        "observer": equipment.observer,
        "altitudes": equipment.altitudes,
        "invariance": invariance.transformed,
        "ranking": layouts.ranking,
        "placement": layouts.placement,
        "scheduling": layouts.scheduling,
        "overview": overview.picture,
    }
)
