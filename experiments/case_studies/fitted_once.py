"""Fits of real nest studies that a case study changes, and keeps for its next run."""

import jinvade


def with_paths(study, folder):
    """The tables of a study file, with every file named from anywhere."""

    def placed(entry):
        if isinstance(entry, str):
            return str(folder / entry)
        return entry | {"file": placed(entry["file"])} if "file" in entry else {k: placed(v) for k, v in entry.items()}

    return study | {"data": placed(study["data"])}


def fitted_once(study, folder, minutes):
    done = (folder / "run.json").exists()
    fit = jinvade.load(folder) if done else jinvade.fit(study, folder, minutes=minutes, overwrite=True)
    print(f"{folder.name}, {fit.run['seconds']:.0f} s: {fit.run['verdict']}", flush=True)
    return fit
