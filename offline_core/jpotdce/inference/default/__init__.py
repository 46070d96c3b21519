"""Internal: the default estimator for narrowband frames. docs/method.md explains it.

| Part    | Files |
|---|---|
| Model   | frame, points, wavefront, motion, misfit, scatterer_prior, trait_prior |
| Fit     | waves, channel_fit, fit (module A), refine (the M step) |
| Search  | search, setting, scan, focus, occupancy (module B), revise, traits, merge, drafts |
| Sampler | sampler, chain, proposals, dice |
| Summary | outcome, best_fit, summary, caution, radar_channel |
| Top     | estimator, sharing, posterior, warming |
"""
