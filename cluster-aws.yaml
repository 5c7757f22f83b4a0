# An autoscaling cluster on AWS, for stores on S3.
#
# NEVER RUN: this file has only been checked against Ray's schema. It starts machines that cost
# money until `ray down`. Fill in the region, the image and the instance profile, and read
# docs/cluster.md first.
cluster_name: mvalse-aws
max_workers: 8
idle_timeout_minutes: 5
upscaling_speed: 8

provider:
  type: aws
  region: us-east-1 # the region of your bucket
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0} # the head runs only the driver
    node_config:
      InstanceType: m7i.large
      ImageId: UBUNTU_24_04_IMAGE_ID
  worker:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 16}
    node_config:
      InstanceType: c7i.4xlarge
      ImageId: UBUNTU_24_04_IMAGE_ID
      # Ray gives a role to the head alone. Workers need one that may read the bucket.
      IamInstanceProfile: {Arn: INSTANCE_PROFILE_ARN}
      # A reclaimed node costs only the re-reading of its shards.
      InstanceMarketOptions: {MarketType: spot}

file_mounts:
  ~/mvalse/src/pyproject.toml: pyproject.toml
  ~/mvalse/src/README.md: README.md
  ~/mvalse/src/mvalse_dist: mvalse_dist
  ~/mvalse/driver: driver
  ~/mvalse/workers: workers
rsync_exclude: [__pycache__]

cluster_synced_files: [mvalse/versions.txt] # from HOME; with a ~, Ray skips it in silence
setup_commands:
  - cloud-init status --wait; sudo apt-get update && sudo apt-get install -y python3-venv
head_setup_commands: [bash ~/mvalse/driver/install.sh boto3] # the autoscaler calls AWS with boto3
worker_setup_commands: [bash ~/mvalse/workers/install.sh --constraint ~/mvalse/versions.txt]

head_start_ray_commands: [bash ~/mvalse/driver/start.sh]
worker_start_ray_commands: [bash ~/mvalse/workers/start.sh $RAY_HEAD_IP]
