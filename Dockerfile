# Any Debian 12 image will do as the base: the lock file is for its Python 3.11.
ARG BASE_IMAGE=docker.io/library/debian:bookworm-slim

FROM ${BASE_IMAGE} AS system
# Debian drops a package's old versions with each point release, so they cannot be pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates mrtrix3 python3 \
    && rm -rf /var/lib/apt/lists/*

FROM system AS build
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/tractrel
ENV PATH=/opt/tractrel/bin:$PATH PIP_CONSTRAINT=/src/requirements.lock
WORKDIR /src
COPY requirements.lock ./
# Leave this empty for the default index's PyTorch, which has CUDA.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
# The lock file pins the versions.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --no-deps ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} torch
COPY LICENSE README.md pyproject.toml setup.cfg ./
COPY tractrel tractrel
COPY deploy/bake.py deploy/NOTICES.txt ./
# hadolint ignore=DL3013
RUN pip install --no-cache-dir '.[umap,vtk]' && rm -rf tractrel build
# With 0, the image has no atlas, and runs need --atlas DIR.
ARG FETCH_ATLAS=1
RUN python bake.py "$FETCH_ATLAS" && chmod -R a+rX /opt/tractrel

FROM system
# The atlas's and the templates' terms are in /opt/tractrel/share/doc/tractrel/NOTICES.txt.
LABEL org.opencontainers.image.title="tractrel" \
      org.opencontainers.image.description="White matter bundles, and how far to trust them" \
      org.opencontainers.image.licenses="BSD-3-Clause AND CC-BY-4.0 AND CC-BY-SA-4.0 AND LicenseRef-MNI"
COPY --from=build /opt/tractrel /opt/tractrel
ENV PATH=/opt/tractrel/bin:$PATH PYTHONNOUSERSITE=1
ENTRYPOINT ["/opt/tractrel/bin/tractrel"]
