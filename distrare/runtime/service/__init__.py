"""Jobs that outlive the machine which submitted them, through the Ray Jobs API."""
