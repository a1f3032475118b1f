import com.fasterxml.jackson.databind.ObjectMapper;
import java.math.BigDecimal;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.serialization.StringDeserializer;

/** Prints each settlement instruction. Needs kafka-clients and jackson-databind on the class path. */
public class Settlements {
    public static void main(String[] args) throws Exception {
        var prefix = System.getenv().getOrDefault("MARGIND_PREFIX", "margind");
        Map<String, Object> settings = Map.of(
                "bootstrap.servers", System.getenv().getOrDefault("MARGIND_KAFKA", "127.0.0.1:9092"),
                "group.id", prefix + "-java-settlements",
                "auto.offset.reset", "earliest",
                "enable.auto.commit", false,
                // The default would also deliver instructions that a crash took back.
                "isolation.level", "read_committed");
        var json = new ObjectMapper();
        try (var consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new StringDeserializer())) {
            consumer.subscribe(List.of(prefix + ".settlements"));
            while (true) {
                for (var record : consumer.poll(Duration.ofSeconds(1))) {
                    var event = json.readTree(record.value());
                    if (event.get("type").asText().equals("settlement_instruction")) {
                        // A real consumer schedules its payment here, with the id as the key that stops a second one.
                        var amount = new BigDecimal(event.get("amount").asText());
                        // An instruction cancels the one that it replaces: never pay both.
                        var replaces = event.has("replaces") ? " replaces " + event.get("replaces").asText() : "";
                        System.out.println(event.get("id").asText() + " " + amount + " " + event.get("due").asText() + replaces);
                    }
                }
                consumer.commitSync();
            }
        }
    }
}
