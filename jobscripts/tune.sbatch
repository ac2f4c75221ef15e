#!/bin/bash
# Fits a finished scan, and writes tuned.toml and report.html into its folder. `submit scan` adds it.
#SBATCH --job-name=lattice-tune
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --no-requeue

# shellcheck source=common.sh
source "${LATTICE_MPI_JOBSCRIPTS:-jobscripts}/common.sh" || exit

set_up_environment
folder=$(python - "$1" <<'PYTHON'
import sys
from lattice_mpi import read_settings
print(read_settings(sys.argv[1], {"action.mu": 1.0}).run.output)  # as in a scan: one mass
PYTHON
) || exit
lattice-mpi tune "$folder" --write "$folder/tuned.toml" --report "$folder/report.html"
