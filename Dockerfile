FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY hetgp_core hetgp_core
COPY hetgp hetgp
COPY app app
COPY examples examples
RUN python -m venv /opt/hetgp \
    && /opt/hetgp/bin/pip install --no-cache-dir --disable-pip-version-check .
# Take out what the service never loads. Of plotly it serves only the JavaScript.
WORKDIR /opt/hetgp/lib/python3.11/site-packages
RUN /opt/hetgp/bin/pip uninstall --yes --quiet watchfiles websockets setuptools pip \
    && find plotly _plotly_utils -type f ! -name plotly.min.js -delete \
    && find numpy scipy greenlet -type d -name tests -prune -exec rm -r {} + \
    && find . -type f \( -name '*.pyi' -o -name '*.pyx' -o -name '*.pxd' -o -name '*.[ach]' \) -delete \
    && rm -rf narwhals narwhals-* /opt/hetgp/share \
    && find plotly _plotly_utils -type d -empty -delete

FROM python:3.11-slim-bookworm
RUN groupadd --gid 10001 hetgp \
    && useradd --uid 10001 --gid hetgp --no-create-home --shell /usr/sbin/nologin hetgp \
    && install -d -o hetgp -g hetgp -m 0700 /data
COPY --from=build /opt/hetgp /opt/hetgp
ENV PATH=/opt/hetgp/bin:$PATH \
    HETGP_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=8); c.request('GET', '/ready'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["hetgp"]
# This refuses to start without HETGP_API_KEYS or HETGP_ALLOW_ANONYMOUS=true.
CMD ["serve", "--host", "0.0.0.0"]
