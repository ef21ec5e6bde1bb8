"""The tables. A change here needs a migration in migrations/versions. Times are Unix seconds.

A column with a `key` goes by that name in the code.
"""

import sqlalchemy as sa

metadata = sa.MetaData()

blobs = sa.Table(
    "blobs",
    metadata,
    sa.Column("owner_id", sa.Text, primary_key=True),  # a data set, job, model, monitor or shard
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

datasets = sa.Table(
    "datasets",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("summary", sa.JSON, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False, index=True),
)

# A lineage is the versions of one model. It outlives them, so no version number is used twice.
lineages = sa.Table(
    "series",
    metadata,
    sa.Column("key", sa.Text, primary_key=True),  # the name, or else the first version's id
    sa.Column("last_version", sa.Integer, nullable=False),
)

models = sa.Table(
    "models",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("series", sa.Text, nullable=False, key="lineage"),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("job_id", sa.Text),
    sa.Column("parent_id", sa.Text),  # the version that an update started from
    sa.Column("description", sa.JSON, nullable=False),
    sa.Column("encoding", sa.JSON, nullable=False),  # as in the file, which is slower to open
    sa.Column("created_at", sa.Double, nullable=False, index=True),
    sa.Column("shards", sa.Integer, nullable=False, server_default="0"),  # 0 for one whole file
    # Going live gives a version the next rank, and the highest rank is the live version. So there
    # are never two, and deleting it leaves the one that was live before.
    sa.Column("live_rank", sa.Integer),
    sa.Index("uq_models_live_rank", "lineage", "live_rank", unique=True),
    sa.UniqueConstraint("lineage", "version", name="uq_models_version"),
    sa.UniqueConstraint("job_id", name="uq_models_job"),
)

shard_uses = sa.Table(
    "shard_uses",
    metadata,
    sa.Column("user_id", sa.Text, primary_key=True),  # a model or a job
    sa.Column("shard_id", sa.Text, primary_key=True, index=True),
    sa.Column("released_at", sa.Double, index=True),  # when retention deleted the model
)

# How a name's recent rows compared with the predictions made before they were seen.
coverage = sa.Table(
    "coverage",
    metadata,
    sa.Column("series", sa.Text, primary_key=True, key="lineage"),
    sa.Column("rows", sa.Integer, nullable=False),
    sa.Column("coverage", sa.Double, nullable=False),
    sa.Column("bias", sa.Double, nullable=False),
    sa.Column("outcomes", sa.LargeBinary, nullable=False),
)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("series", sa.Text, key="lineage"),
    sa.Column("spec", sa.JSON, nullable=False),
    sa.Column("queue", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False, index=True),
    # Only the workflow named here may change the job: this shuts out a worker that lost it.
    sa.Column("workflow_id", sa.Text, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("beats", sa.Integer, nullable=False),
    sa.Column("fraction", sa.Double, nullable=False),
    sa.Column("stage", sa.Text, nullable=False),
    sa.Column("warnings", sa.JSON, nullable=False),
    sa.Column("error", sa.Text),
    sa.Column("model_id", sa.Text),
    sa.Column("fell_back", sa.Boolean, nullable=False),
    sa.Column("request_id", sa.Text),
    sa.Column("idempotency_key", sa.Text),
    sa.Column("fingerprint", sa.Text),
    sa.Column("created_at", sa.Double, nullable=False, index=True),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double),
    sa.Column("parent_id", sa.Text, index=True),  # of a child job
    sa.Column("waiting_for", sa.Integer, nullable=False, server_default="0"),  # so many children
    # The time in which the job or any child of it ran, and the moment up to which that is counted.
    sa.Column("seconds", sa.Double, nullable=False, server_default="0"),
    sa.Column("counted_until", sa.Double),
    sa.Column("live", sa.Boolean),
    sa.Column("live_reason", sa.Text),
    sa.UniqueConstraint("idempotency_key", name="uq_jobs_idempotency_key"),
)

heartbeats = sa.Table(
    "heartbeats",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("seen_at", sa.Double, nullable=False),
)

# What deleted jobs added to the totals in /metrics.
tallies = sa.Table(
    "tallies",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.Double, nullable=False),
)

monitors = sa.Table(
    "monitors",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    # A new definition gets a new id, which shuts out work that began under the old one.
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("definition", sa.JSON, nullable=False),
    sa.Column("model_ids", sa.JSON, nullable=False),
    sa.Column("series", sa.Integer, nullable=False),
    sa.Column("anomalous", sa.Integer, nullable=False),
    sa.Column("read_until", sa.Double),
    sa.Column("fitted_at", sa.Double),
    sa.Column("next_read_at", sa.Double, nullable=False),
    sa.Column("next_lesson_at", sa.Double, nullable=False, key="next_refit_at"),
    sa.Column("read_error", sa.Text),
    sa.Column("lesson_error", sa.Text, key="refit_error"),
    sa.Column("warnings", sa.JSON, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
)
