#!/bin/sh
# One Kafka node without a login, for trials. The argument is the HOST:PORT that clients use.
# The image's own launcher writes under /opt/kafka, which a read-only root forbids.
set -eu

cat > /tmp/server.properties <<END
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:9093
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://0.0.0.0:9092,CONTROLLER://127.0.0.1:9093
advertised.listeners=PLAINTEXT://$1
log.dirs=/var/lib/kafka/data/log
log.cleaner.dedupe.buffer.size=16777216
auto.create.topics.enable=false
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
group.initial.rebalance.delay.ms=0
END

java -cp '/opt/kafka/libs/*' kafka.tools.StorageTool format --ignore-formatted \
  --cluster-id d2VsbHRhbGx5LXRyaWFscw --config /tmp/server.properties
exec java -Xmx512m -Dlog4j2.level=WARN -cp '/opt/kafka/libs/*' kafka.Kafka /tmp/server.properties
