from sections import run_sections

from experiments import doppler, lattice, layouts, many, networks, overview, signals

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
        "ranking": layouts.ranking,
        "placement": layouts.placement,
        "scheduling": layouts.scheduling,
        "overview": overview.picture,
    }
)
