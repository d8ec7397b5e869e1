"""Run `dconsensus run` on workers that SLURM starts. Options after `--` go to that command.

python jobs/slurm.py --jobs 8 --cores 4 --memory 16GB --queue short -- labels.zarr -o consensus.zarr --resume

The Python environment, the input and the output must be on a file system that the nodes share.
"""

import argparse
import sys

from dask_jobqueue import SLURMCluster

from dconsensus.cli import main as dconsensus


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2, help="SLURM jobs, of one worker each")
    parser.add_argument("--cores", type=int, default=4)
    parser.add_argument("--memory", default="16GB", help="of each job")
    parser.add_argument("--walltime", default="02:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument(
        "--interface", default="lo", help="the network that reaches the nodes, such as ib0 (default: lo)"
    )
    parser.add_argument("--wait", default="3600", help="seconds to wait in the queue")
    parser.add_argument("--print", action="store_true", help="show the job script, and submit nothing")
    parser.add_argument("run", nargs="*", help="arguments of dconsensus run")
    given = parser.parse_args()
    with SLURMCluster(
        job_name="dconsensus",
        cores=given.cores,
        processes=1,  # the kernels release the GIL, and threads share each broadcast
        memory=given.memory,
        walltime=given.walltime,
        queue=given.queue,
        account=given.account,
        interface=given.interface,
        worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        if given.print:
            print(cluster.job_script())
            return 0
        cluster.scale(jobs=given.jobs)
        return dconsensus(["run", *given.run, "--scheduler", cluster.scheduler_address, "--timeout", given.wait])


if __name__ == "__main__":
    sys.exit(main())
