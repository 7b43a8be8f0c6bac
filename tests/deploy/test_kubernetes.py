import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import redis
import yaml

from tests.bundles import data
from tests.support.deploy import (
    KUSTOMIZATIONS,
    ROOT,
    container_of,
    dashboard,
    expand,
    image_environment,
    parse_command,
    pod_of,
    read_yaml,
    rendered,
    rules,
    run,
    settings_from,
)
from tests.support.service import RedisServer

OLDEST_KUBERNETES = "1.30"
SERVICE, REDIS, JOB = ("Deployment", "eventcast"), ("Deployment", "eventcast-redis"), ("Job", "eventcast-train")
SERVING = ["base", "overlays/gpu", "overlays/models", "overlays/servicemonitor"]
SECRET = {"redis-password": "password", "api-keys": "one,two"}


def of_kind(folder, *kinds):
    return [resource for (kind, _), resource in rendered(folder).items() if kind in kinds]


def workloads(folder):
    return of_kind(folder, "Deployment", "Job", "CronJob", "Pod")


def selected(folder, labels):
    [workload] = [w for w in workloads(folder) if labels.items() <= pod_of(w)["metadata"].get("labels", {}).items()]
    return workload


def ports_of(workload):
    return {port["name"]: port["containerPort"] for port in container_of(workload)["ports"]}


def mounted_claim(workload, path):
    [mount] = [
        mount for mount in container_of(workload)["volumeMounts"] if Path(path).is_relative_to(mount["mountPath"])
    ]
    [volume] = [volume for volume in pod_of(workload)["spec"]["volumes"] if volume["name"] == mount["name"]]
    name = volume["persistentVolumeClaim"]["claimName"]
    assert rendered("storage")["PersistentVolumeClaim", name]["spec"]["accessModes"] == ["ReadWriteMany"]
    return name, "read" if mount.get("readOnly") else "write"


def settings_of(folder):
    container = container_of(rendered(folder)[SERVICE])
    variables = image_environment(container["image"].rpartition("/")[2])
    for source in container["envFrom"]:
        variables |= rendered(folder)["ConfigMap", source["configMapRef"]["name"]]["data"]
    for entry in container["env"]:
        secret = entry.get("valueFrom", {}).get("secretKeyRef")
        variables[entry["name"]] = SECRET[secret["key"]] if secret else expand(entry["value"], variables)
    return settings_from(variables)


def test_every_resource_fits_the_oldest_and_newest_schemas(tmp_path):
    resources = {json.dumps(resource) for folder in KUSTOMIZATIONS for resource in rendered(folder).values()}
    (tmp_path / "all.yaml").write_text("\n---\n".join(sorted(resources)))
    for version in (["-k", OLDEST_KUBERNETES], []):
        lines = run("kubernetes-validate", "--strict", *version, tmp_path / "all.yaml").splitlines()
        # A kind with no schema is only a warning, and a misspelt kind has none.
        [unchecked] = [line for line in lines if not line.startswith("INFO")]
        assert "kind ServiceMonitor" in unchecked
        assert len(lines) == len(resources)


@pytest.mark.parametrize("folder", sorted(set(KUSTOMIZATIONS) - {"storage-owner"}))
def test_every_pod_is_locked_down(folder):
    assert workloads(folder)
    for workload in workloads(folder):
        pod, container = pod_of(workload)["spec"], container_of(workload)
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert (pod["automountServiceAccountToken"], pod["enableServiceLinks"]) == (False, False)
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert container["resources"]["requests"].keys() == {"cpu", "memory"}
        assert "memory" in container["resources"]["limits"]


@pytest.mark.skipif(os.geteuid() != 0, reason="it changes users")
def test_the_files_pod_is_unready_on_roots_volumes_until_the_owner_job_has_run():
    [pod], [job] = workloads("storage"), workloads("storage-owner")
    assert container_of(job)["volumeMounts"] == container_of(pod)["volumeMounts"]
    assert pod_of(job)["spec"]["volumes"] == pod["spec"]["volumes"]
    assert container_of(job)["securityContext"]["capabilities"] == {"drop": ["ALL"], "add": ["CHOWN"]}
    user = pod["spec"]["securityContext"]["runAsUser"]
    with tempfile.TemporaryDirectory() as node:
        Path(node).chmod(0o755)
        volumes = {mount["mountPath"]: node + mount["mountPath"] for mount in container_of(pod)["volumeMounts"]}
        for volume in volumes.values():
            Path(volume).mkdir(0o755)

        def execute(command, user):
            words = [volumes.get(word, word) for word in command]
            done = subprocess.run(words, user=user, group=user, extra_groups=[], cwd=node, capture_output=True)
            return done.returncode, done.stdout.decode()

        probe = container_of(pod)["readinessProbe"]["exec"]["command"]
        assert execute(probe, user) == (1, f"user 10001 cannot write to {node}/models\n")
        execute(container_of(job)["command"], pod_of(job)["spec"]["securityContext"]["runAsUser"])
        assert execute(probe, user) == (0, "")


@pytest.mark.parametrize("folder", [*SERVING, "training"])
def test_every_service_reaches_a_port_of_its_own_pods(folder):
    for service in of_kind(folder, "Service"):
        workload, [port] = selected(folder, service["spec"]["selector"]), service["spec"]["ports"]
        assert workload["metadata"]["name"] == service["metadata"]["name"]
        assert port["port"] == ports_of(workload)[port["targetPort"]]


@pytest.mark.parametrize("folder", SERVING)
def test_the_pod_agrees_with_the_settings_it_gives(folder):
    deployment, settings = rendered(folder)[SERVICE], settings_of(folder)
    container, cache = container_of(deployment), urlsplit(settings.redis_url.get_secret_value())
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert ports_of(deployment)[container[probe]["httpGet"]["port"]] == settings.port
    grace = pod_of(deployment)["spec"]["terminationGracePeriodSeconds"]
    assert grace > settings.drain_seconds + settings.shutdown_seconds
    assert cache.port == rendered(folder)["Service", cache.hostname]["spec"]["ports"][0]["port"]
    assert cache.password == SECRET["redis-password"]
    assert len(settings.api_keys) == 2
    assert (settings.device == "cuda") == ("nvidia.com/gpu" in container["resources"]["limits"]) == ("gpu" in folder)


def test_redis_started_with_its_arguments_wants_the_password_and_evicts():
    arguments = [expand(word, {"REDIS_PASSWORD": "password"}) for word in container_of(rendered("base")[REDIS])["args"]]
    with RedisServer(*arguments) as server:
        with redis.from_url(server.url) as stranger, pytest.raises(redis.AuthenticationError):
            stranger.ping()
        with redis.from_url(server.url, password="password") as client:
            assert client.info("memory")["maxmemory_policy"] == "allkeys-lru"


def test_scaling_and_disruptions_leave_a_replica_serving():
    [scaler], [budget] = of_kind("base", "HorizontalPodAutoscaler"), of_kind("base", "PodDisruptionBudget")
    target = scaler["spec"]["scaleTargetRef"]
    assert (target["kind"], target["name"]) == SERVICE
    assert selected("base", budget["spec"]["selector"]["matchLabels"]) == rendered("base")[SERVICE]
    assert scaler["spec"]["minReplicas"] > budget["spec"]["maxUnavailable"]


@pytest.mark.parametrize(("folder", "guarded", "caller"), [("base", REDIS, SERVICE), ("training", JOB, JOB)])
def test_a_network_policy_lets_in_one_caller(folder, guarded, caller):
    [policy] = of_kind(folder, "NetworkPolicy")
    [rule] = policy["spec"]["ingress"]
    assert selected(folder, policy["spec"]["podSelector"]["matchLabels"]) == rendered(folder)[guarded]
    assert [selected(folder, peer["podSelector"]["matchLabels"]) for peer in rule["from"]] == [rendered(folder)[caller]]
    assert all(port["port"] in ports_of(rendered(folder)[guarded]) for port in rule.get("ports", []))


def test_the_job_writes_where_the_service_reads():
    job, deployment = rendered("training")[JOB], rendered("overlays/models")[SERVICE]
    training, [served] = (
        parse_command(container_of(job)["args"]),
        parse_command(container_of(deployment)["args"])["paths"],
    )
    assert [mounted_claim(job, path) for path in (*training["series"], *training["events"])] == [
        ("eventcast-data", "read")
    ] * 2
    assert mounted_claim(job, training["out"]) == ("eventcast-models", "write")
    assert mounted_claim(deployment, served) == ("eventcast-models", "read")


def nightly(**variables):
    """Runs the CronJob's script with its own settings, but for `variables`."""
    [job], [settings] = of_kind("daily", "CronJob"), of_kind("daily", "ConfigMap")
    assert container_of(job)["envFrom"] == [{"configMapRef": {"name": settings["metadata"]["name"]}}]
    assert mounted_claim(job, settings["data"]["BUNDLE"]) == ("eventcast-models", "write")
    environment = os.environ | settings["data"] | variables
    return subprocess.run(container_of(job)["command"], env=environment, capture_output=True, text=True)


def test_the_cron_job_forecasts_into_postgresql_on_a_night_with_nothing_to_learn(postgres, tmp_path):
    for table, frame in zip(("sales", "promotions"), data.mill(), strict=True):
        postgres.put(table, frame)
    bundle = shutil.copytree(ROOT / "tests/bundles/v2/rnn-ode-mill", tmp_path / "trained")
    [secret] = [entry["name"] for entry in container_of(*workloads("daily"))["env"] if "secretKeyRef" in str(entry)]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = nightly(BUNDLE=str(bundle), PATH=path, **{secret: postgres.url})
    assert (done.returncode, "Nothing was published" in done.stdout) == (0, True), done.stderr
    assert len(postgres.get("SELECT * FROM forecasts WHERE part = 'series'")) == 2 * 5


@pytest.mark.parametrize(("update", "forecast", "status"), [(0, 0, 0), (3, 0, 0), (2, 0, 2), (3, 2, 2)])
def test_the_cron_job_always_forecasts_and_fails_if_either_command_does(update, forecast, status, tmp_path):
    stand_in = tmp_path / "eventcast"
    stand_in.write_text(f'#!/bin/sh\necho "$1 $#"\ntest "$1" = update && exit {update}\nexit {forecast}')
    stand_in.chmod(0o755)
    done = nightly(PATH=f"{tmp_path}:{os.environ['PATH']}", EVENTS_QUERY="")
    assert (done.returncode, done.stdout) == (status, "update 4\nforecast 6\n")


def test_the_nodes_of_the_job_can_find_the_first():
    job = rendered("training")[JOB]
    domain = pod_of(job)["spec"]["subdomain"]
    assert rendered("training")["Service", domain]["spec"]["clusterIP"] == "None"
    assert job["spec"]["completionMode"] == "Indexed"
    assert f"--master-addr={job['metadata']['name']}-0.{domain}" in container_of(job)["command"]


def test_the_job_survives_as_many_losses_whatever_its_nodes():
    spec = rendered("training")[JOB]["spec"]
    assert (spec["backoffLimitPerIndex"], spec["maxFailedIndexes"], spec.get("backoffLimit")) == (6, 0, None)
    assert spec["template"]["spec"]["restartPolicy"] == "Never"  # Kubernetes takes the limit with no other


def test_one_number_sets_the_nodes_of_the_job(tmp_path):
    for path in (ROOT / "k8s/training").iterdir():
        (tmp_path / path.name).write_text(path.read_text().replace("completions: 2", "completions: 5"))
    job = rendered(tmp_path)[JOB]
    assert job["spec"]["parallelism"] == 5
    assert {"name": "NODES", "value": "5"} in container_of(job)["env"]


def test_the_operator_gets_the_same_job_rules_and_dashboard_as_compose():
    resources = rendered("overlays/servicemonitor")
    monitor, [job] = resources["ServiceMonitor", "eventcast"], read_yaml("monitoring/prometheus.yml")["scrape_configs"]
    service = resources["Service", job["job_name"]]
    assert monitor["spec"]["selector"]["matchLabels"] == service["metadata"]["labels"]
    assert monitor["spec"]["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]
    for name in ("eventcast", "forecasts"):
        assert json.loads(resources["ConfigMap", "eventcast-dashboard"]["data"][f"{name}.json"]) == dashboard(name)
    rule = yaml.safe_load(subprocess.check_output(["sh", ROOT / "monitoring/prometheus-rule.sh"]))
    assert rule["kind"] == "PrometheusRule"
    assert [each for group in rule["spec"]["groups"] for each in group["rules"]] == rules()


def test_the_overlay_in_the_manual_works_with_every_component(tmp_path):
    [example] = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/deployment.md").read_text(), re.DOTALL)
    k8s = os.path.relpath(ROOT / "k8s", tmp_path)  # kustomize refuses absolute paths
    example = example.replace("components: [", "components: [../../components/gpu, ").replace("../..", k8s)
    (tmp_path / "kustomization.yaml").write_text(example)
    container = container_of(rendered(tmp_path)[SERVICE])
    assert (container["image"], container["args"]) == ("registry.example.com/eventcast:gpu", ["serve", "/models"])
    assert {mount["mountPath"] for mount in container["volumeMounts"]} == {"/tmp", "/models"}
    assert (settings_of(tmp_path).default_model, settings_of(tmp_path).drain_seconds) == ("mine", 5)
