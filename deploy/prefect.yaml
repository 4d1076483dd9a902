# For sites that run every flow through a Prefect work pool, instead of `npr serve`. nprcore must be installed where
# the pool's worker runs. Set the paths below, then:
#
#   prefect work-pool create npr --type process
#   prefect deploy --all --prefect-file deploy/prefect.yaml
#   prefect worker start --pool npr
#
# Whoever may edit a deployment can run any command on a work pool. `npr serve` does not allow that, and it also
# queues interrupted runs again and reports events for unknown studies.
name: npr
pull: []

deployments:
  - name: beam
    entrypoint: nprpipe.flows.service.flow.assess
    concurrency_limit: {limit: 1, collision_strategy: ENQUEUE}
    enforce_parameter_schema: false
    schedules:
      - {cron: "0 6 * * 1", timezone: UTC}
    triggers:
      - type: event
        expect: [npr.data.ready]
        match: {prefect.resource.id: npr.study.beam}
        parameters:
          event:
            id: {__prefect_kind: jinja, template: "{{ event.id }}"}
            received: {__prefect_kind: jinja, template: "{{ event.received }}"}
            payload: {__prefect_kind: jinja, template: "{{ event.payload | tojson }}"}
    work_pool:
      name: npr
      job_variables:
        env:
          NPR_NAME: beam
          NPR_STUDY: /study/study.yaml
          NPR_OUT: /results/beam
          NPR_ROOTS: /data          # one a line; also NPR_WORKERS, NPR_SCHEDULER or NPR_CLUSTER
          DO_NOT_TRACK: "1"
