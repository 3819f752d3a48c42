# From the root of the repository: docker build -f cluster/Dockerfile -t distcorr .
FROM python:3.11-slim

WORKDIR /opt/distcorr
COPY pyproject.toml constraints.txt README.md ./
COPY distcorr distcorr
COPY cluster/start.sh cluster/
RUN pip install --no-cache-dir -c constraints.txt ".[s3]" && useradd --uid 1000 --create-home distcorr

USER 1000
WORKDIR /home/distcorr
# The installed package is read-only for this user, so compiled kernels are kept here.
ENV NUMBA_CACHE_DIR=/tmp/numba
CMD ["distcorr", "--help"]
