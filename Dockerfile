FROM python:3.13-slim

COPY pyproject.toml README.md /src/
COPY sweep /src/sweep
COPY workflows /src/workflows
RUN pip install --no-cache-dir "/src[fast,s3,notebook]" \
    && useradd --create-home --uid 1000 analyst \
    && install -d -o analyst -g analyst /data

# A new volume starts as a copy of /data, with its owner.
COPY --chown=analyst:analyst notebooks /data/notebooks
COPY --chown=analyst:analyst workflows /data/workflows
USER analyst
WORKDIR /data
CMD ["sweep", "--help"]
