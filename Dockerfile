# Targets: cpu (the default) and gpu serve; train adds PyTorch. See docs/deployment.md.
# Any image with Python 3.11 or later and its venv module will do as the base.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS builder
ENV PATH=/opt/eventcast/bin:$PATH PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY pyproject.toml constraints.txt ./
# constraints.txt fixes the version of every library.
# The libraries are installed from lists, apart from the package, so that a change of code rebuilds one small layer.
RUN python3 -m venv /opt/eventcast && python -c "import pathlib, tomllib; \
file = tomllib.loads(pathlib.Path('pyproject.toml').read_text()); project = file['project']; \
lists = {'build': file['build-system']['requires'], 'serve': project['dependencies'], **project['optional-dependencies']}; \
[pathlib.Path(name + '.txt').write_text('\n'.join(lines)) for name, lines in lists.items()]"

FROM builder AS package
RUN pip install --no-cache-dir --constraint constraints.txt --requirement build.txt
COPY . .
RUN pip install --no-cache-dir --no-deps --no-build-isolation --root /package .

FROM builder AS cpu-libraries
RUN pip install --no-cache-dir --constraint constraints.txt --requirement serve.txt --requirement sql.txt

FROM cpu-libraries AS gpu-libraries
# ONNX Runtime's GPU wheel overwrites the other, so it has to come second.
RUN pip install --no-cache-dir --constraint constraints.txt --requirement cuda.txt

FROM cpu-libraries AS train-libraries
RUN pip install --no-cache-dir --constraint constraints.txt --requirement train.txt

FROM ${BASE} AS runtime
RUN groupadd --gid 10001 eventcast && useradd --no-log-init --uid 10001 --gid 10001 --home-dir /tmp eventcast
# Only /tmp is written to, so the root file system can be read-only.
ENV PATH=/opt/eventcast/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["eventcast"]

FROM runtime AS server
ENV EVENTCAST_HOST=0.0.0.0 EVENTCAST_PORT=8000
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["python", "-c", \
    "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['EVENTCAST_PORT'])); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
CMD ["serve"]

FROM runtime AS train
# PyTorch asks for the user's name, and one given with `--user` has none.
ENV USER=eventcast NVIDIA_DRIVER_CAPABILITIES=compute,utility
# On a GPU, PyTorch would send some operators to Triton, which needs a C compiler.
ENV TORCH_DISABLE_NATIVE_JIT=1
COPY --from=train-libraries /opt/eventcast /opt/eventcast
COPY --from=package /package/opt/eventcast /opt/eventcast
WORKDIR /data
CMD ["train", "--help"]

FROM server AS gpu
# CUDA and cuDNN are wheels here; the host supplies the driver. Without a GPU this image refuses to start.
ENV EVENTCAST_DEVICE=cuda NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY --from=gpu-libraries /opt/eventcast /opt/eventcast
COPY --from=package /package/opt/eventcast /opt/eventcast

FROM server AS cpu
ENV EVENTCAST_DEVICE=cpu
COPY --from=cpu-libraries /opt/eventcast /opt/eventcast
COPY --from=package /package/opt/eventcast /opt/eventcast
