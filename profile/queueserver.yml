# start-re-manager --config queueserver.yml, from this folder, with Redis running.
# Both sockets would otherwise listen on every interface.
network:
  zmq_control_addr: tcp://127.0.0.1:60615
  zmq_info_addr: tcp://127.0.0.1:60625
  zmq_publish_console: true
  redis_addr: 127.0.0.1:6379
startup:
  startup_dir: startup
  existing_plans_and_devices_path: plans-and-devices.yaml
  user_group_permissions_path: permissions.yaml
