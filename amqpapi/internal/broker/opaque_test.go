package broker

import (
	"bufio"
	"bytes"
	"flag"
	"io"
	"testing"
	"testing/iotest"

	"github.com/Azure/go-amqp"
	"pgregory.net/rapid"

	"github.com/credence/credence/amqpapi/internal/codec"
)

func rewrite(stream []byte) ([]byte, error) {
	return io.ReadAll(&opaqueConn{in: bufio.NewReader(iotest.HalfReader(bytes.NewReader(stream)))})
}

// messagesIn returns what go-amqp makes of the transfers in a stream.
func messagesIn(stream []byte) (messages [][]byte, _ error) {
	var encoded []byte
	for len(stream) > 0 {
		if bytes.HasPrefix(stream, []byte("AMQP")) {
			stream = stream[len(codec.AMQPHeader):]
			continue
		}
		var frame codec.Frame
		size, err := frame.Parse(stream, 2*maxFrameSize)
		if err != nil || size > len(stream) {
			return nil, io.ErrUnexpectedEOF
		}
		stream = stream[size:]
		var fields codec.Fields
		var transfer codec.Transfer
		kind, payload, _ := fields.Open(frame.Body)
		if kind != codec.DescriptorTransfer || transfer.Decode(&fields) != nil {
			continue
		}
		if encoded = append(encoded, payload...); transfer.Aborted {
			encoded = nil
		} else if !transfer.More {
			var m amqp.Message
			if err := m.UnmarshalBinary(encoded); err != nil {
				return nil, err
			}
			messages, encoded = append(messages, bytes.Join(m.Data, nil)), nil
		}
	}
	return messages, nil
}

func TestAnyPayloadArrivesAsSent(t *testing.T) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		_, _ = flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true")
	}
	rapid.Check(t, func(t *rapid.T) {
		stream, want := []byte(codec.AMQPHeader), [][]byte(nil)
		for range rapid.IntRange(1, 4).Draw(t, "messages") {
			var whole []byte
			parts, aborted := rapid.IntRange(1, 5).Draw(t, "frames"), rapid.Bool().Draw(t, "aborted")
			for i := range parts {
				part := bytes.Repeat(rapid.SliceOfN(rapid.Byte(), 0, 16).Draw(t, "bytes"), rapid.SampledFrom([]int{1, 16, 20_000}).Draw(t, "times"))
				whole = append(whole, part...)
				last := i == parts-1
				stream = append((&codec.Transfer{More: !last, Aborted: last && aborted}).Append(stream, 0, part), codec.Heartbeat...)
			}
			if !aborted {
				want = append(want, whole[:min(len(whole), MaxMessageSize+1)])
			}
		}
		rewritten, err := rewrite(stream)
		got, decodeErr := messagesIn(rewritten)
		if err != nil || decodeErr != nil || len(got) != len(want) {
			t.Fatalf("%d of %d messages: %v, %v", len(got), len(want), err, decodeErr)
		}
		for i := range want {
			if !bytes.Equal(got[i], want[i]) {
				t.Fatalf("message %d differs, with %d bytes for %d", i, len(got[i]), len(want[i]))
			}
		}
	})
}

// Whatever a broker sends, go-amqp gets whole frames, and messages that it can decode.
func FuzzOpaqueConn(f *testing.F) {
	f.Add((&codec.Transfer{}).Append([]byte(codec.SASLHeader), 0, []byte("\x00\x53\x77\x74four")))
	f.Add((&codec.Flow{}).Append([]byte(codec.Heartbeat), 1))
	f.Add([]byte("\x00\x00\x00\x0c\x03\x00\x00\x00more"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		rewritten, _ := rewrite(stream)
		if _, err := messagesIn(rewritten); err != nil {
			t.Error(err)
		}
	})
}
