"""An explanation as a study: the run of the job, and the runs beside it."""
