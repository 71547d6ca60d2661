FROM python:3.11.15-slim-trixie AS base

FROM base AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY metering metering
COPY processors processors
COPY connectors connectors
COPY dashboards dashboards
COPY pipeline pipeline
RUN python -m venv /opt/welltally \
    && /opt/welltally/bin/pip install --no-cache-dir --constraint constraints.txt ".[all]"

FROM base
# A new Docker volume takes its owner from the folder that it covers.
RUN groupadd --gid 10001 welltally \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /tmp welltally \
    && install --directory --owner 10001 --group 10001 /data /backups
COPY --from=build /opt/welltally /opt/welltally
ENV PATH=/opt/welltally/bin:$PATH \
    WELLTALLY_DATA=/data
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["welltally"]
CMD ["--help"]
