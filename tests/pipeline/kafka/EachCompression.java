import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Sends a minute of 2 Sm3/s in each compression. At 100 Hz, a frame fills several blocks. */
public class EachCompression {
    public static void main(String[] arguments) throws Exception {
        long start = 1772438400;
        for (String compression : new String[] {"snappy", "lz4", "gzip", "zstd"}) {
            var times = new java.util.StringJoiner(",");
            for (int sample = 0; sample < 6000; sample++) {
                times.add((start * 100 + sample) + "e-2");
            }
            start += 60;
            String frame = "{\"type\":\"frame\",\"site\":\"java\",\"clock\":" + start
                + ",\"times\":[" + times + "],\"values\":{\"flow\":[2" + ",2".repeat(5999) + "]}}";
            Map<String, Object> settings =
                Map.of("bootstrap.servers", arguments[0], "compression.type", compression);
            var text = new StringSerializer();
            try (var producer = new KafkaProducer<>(settings, text, text)) {
                producer.send(new ProducerRecord<>(arguments[1], "java", frame)).get();
            }
        }
    }
}
