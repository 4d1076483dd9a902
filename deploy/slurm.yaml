# Workers as SLURM jobs, which come and go with the work. On a login node, with nprcore[jobqueue] installed where the
# compute nodes see it:
#
#   sh deploy/certificates.sh deploy/tls
#   npr run STUDY --cluster deploy/slurm.yaml
class: dask_jobqueue.SLURMCluster
arguments:
  queue: normal
  cores: 8                # per job
  processes: 8            # a Python model needs a process per core
  memory: 16GB
  walltime: "04:00:00"
  # Workers retire before the wall time, and their unfinished points go to others.
  worker_extra_args: [--lifetime, 230m, --lifetime-stagger, 4m, --no-dashboard]
  job_script_prologue: [export OMP_NUM_THREADS=1]      # and `module load` for a solver
  scheduler_options: {dashboard: false, dashboard_address: "127.0.0.1:0"}
adapt: {minimum_jobs: 0, maximum_jobs: 10}

# Without TLS, any user of the machine could run code on these workers.
tls: {ca: tls/ca.pem, cert: tls/cert.pem, key: tls/key.pem}
