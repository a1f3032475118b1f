FROM python:3.12-slim AS wheel
COPY . /source
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheel /source

FROM python:3.12-slim
COPY --from=wheel /wheel /wheel
RUN pip install --no-cache-dir /wheel/*.whl && useradd --create-home --uid 10001 margind && install -d -o 10001 /var/lib/margind
USER 10001
WORKDIR /home/margind
ENV HOME=/home/margind
# Compile the kernels into the image. They are compiled again, once, on another kind of processor.
RUN python -c "from margind_core.engine.warm_up import warm_up; warm_up()"
EXPOSE 8080
HEALTHCHECK --interval=5s --start-period=90s CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/readyz')"]
ENTRYPOINT ["margind"]
CMD ["serve"]
