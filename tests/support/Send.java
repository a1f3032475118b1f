import java.nio.file.*;
import java.util.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.serialization.StringSerializer;

/** Send.java SERVERS TOPIC FILE CODEC...: sends the lines of a file, each with the next codec. */
public class Send {
    public static void main(String[] arguments) throws Exception {
        List<String> lines = Files.readAllLines(Path.of(arguments[2]));
        for (int number = 0; number < lines.size(); number++) {
            Map<String, Object> options = Map.of("bootstrap.servers", arguments[0], "compression.type", arguments[3 + number]);
            try (var producer = new KafkaProducer<>(options, new StringSerializer(), new StringSerializer())) {
                producer.send(new ProducerRecord<>(arguments[1], lines.get(number))).get();
            }
        }
    }
}
