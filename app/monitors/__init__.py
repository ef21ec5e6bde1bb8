"""Monitors: learned bands for a Prometheus query. `app.jobs.monitoring` runs them on time.

    prometheus -> checking (each step) -> the stored state -> exposition
                  refitting (each few steps) -> the model, and the next bands

What counts as an anomaly, and what is learned, is decided in `hetgp.watching`.
"""
