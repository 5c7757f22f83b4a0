# A Ray cluster on machines that you already have. Change the addresses and the login, then run
# these from this folder (docs/cluster.md has the details):
#
#   ray up -y cluster.yaml
#   ray submit cluster.yaml driver/job.py -- /shared/store --workers 32
#   ray down -y cluster.yaml
cluster_name: mvalse

provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [WORKER_ADDRESS_1, WORKER_ADDRESS_2]

auth:
  ssh_user: LOGIN
  # `ray up` copies this key to the head, so make one for this cluster alone.
  ssh_private_key: ~/.ssh/mvalse_cluster

file_mounts:
  ~/mvalse/src/pyproject.toml: pyproject.toml
  ~/mvalse/src/README.md: README.md
  ~/mvalse/src/mvalse_dist: mvalse_dist
  ~/mvalse/driver: driver
  ~/mvalse/workers: workers
rsync_exclude: [__pycache__]

# The head writes down its library versions, and the workers install the same.
cluster_synced_files: [mvalse/versions.txt] # from HOME; with a ~, Ray skips it in silence
head_setup_commands: [bash ~/mvalse/driver/install.sh]
worker_setup_commands: [bash ~/mvalse/workers/install.sh --constraint ~/mvalse/versions.txt]

head_start_ray_commands: [bash ~/mvalse/driver/start.sh]
worker_start_ray_commands: [bash ~/mvalse/workers/start.sh $RAY_HEAD_IP]
