# One image for the Prefect server, the runner, the Dask scheduler and its workers, so that their versions agree.
# From the top of the repository: docker build -f deploy/Dockerfile -t nprcore .
FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY nprcore nprcore
COPY flows flows
COPY tasks tasks
COPY configs configs
# For results or data on S3, add s3fs to this line. A command model's solver is installed here too.
RUN pip install --no-cache-dir -c constraints.txt .

RUN useradd --create-home --uid 1000 npr && install -d -o npr /results /data
USER 1000
WORKDIR /home/npr
ENV HOME=/home/npr \
    PYTHONUNBUFFERED=1 \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/npr/ui \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
CMD ["npr", "--help"]
