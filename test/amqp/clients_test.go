package amqp_test

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/Azure/go-amqp"

	"github.com/credence/credence/test/internal/harness"
)

// The kinds of body.
const (
	inString = "string" // a Value section that holds a string
	inBinary = "binary" // a Value section that holds bytes
	inNumber = "number" // a Value section that holds a long
	inData   = "data"
	inNone   = "none" // no section, or a Value that holds null
)

// request is a message that either client can send. Empty fields are left out of it.
// An id is its AMQP type, a colon and its value, with bytes in hexadecimal.
type request struct {
	Subject, Action          string
	MessageID, CorrelationID string
	ReplyTo                  string
	Section, Body            string
}

// outcome is what a client saw of one request: a rejection, or a reply.
type outcome struct {
	Rejected          bool
	Condition, Reason string

	CorrelationID string
	Status        int               // zero unless it is an AMQP int
	Properties    map[string]string // those that are strings
	ContentType   string
	Section, Body string
}

// conversation is a series of requests on one pair of links. testdata/client.py reads it as JSON.
type conversation struct {
	URL, User, Password string
	Target, Source      string
	Requests            []request

	CAFile, CertFile, KeyFile string
	MaxFrameSize              uint32
}

var clients = map[string]func(*testing.T, conversation) []outcome{"go-amqp": talkWithGo, "proton": talkWithProton}

func talkWithProton(t *testing.T, c conversation) []outcome {
	t.Helper()
	input, err := json.Marshal(c)
	harness.Check(t, err)
	return harness.Decode[[]outcome](t, harness.Proton(t, "testdata/client.py", string(input)).Want(t, 0).Stdout)
}

func talkWithGo(t *testing.T, c conversation) (outcomes []outcome) {
	t.Helper()
	ctx := harness.Context(t)
	conn, err := amqp.Dial(ctx, c.URL, &amqp.ConnOptions{SASLType: amqp.SASLTypePlain(c.User, c.Password)})
	harness.Check(t, err)
	defer conn.Close()
	session, err := conn.NewSession(ctx, nil)
	harness.Check(t, err)
	sender, err := session.NewSender(ctx, c.Target, nil)
	harness.Check(t, err)
	receiver, err := session.NewReceiver(ctx, c.Source, nil)
	harness.Check(t, err)

	for _, r := range c.Requests {
		receipt, err := sender.SendWithReceipt(ctx, r.message(t), nil)
		harness.Check(t, err)
		state, err := receipt.Wait(ctx)
		harness.Check(t, err)
		if rejected, ok := state.(*amqp.StateRejected); ok && rejected.Error != nil {
			outcomes = append(outcomes, outcome{Rejected: true, Condition: string(rejected.Error.Condition), Reason: rejected.Error.Description})
			continue
		}
		if _, ok := state.(*amqp.StateAccepted); !ok {
			t.Fatalf("the delivery state is %v", state)
		}
		reply, err := receiver.Receive(ctx, nil)
		harness.Check(t, err)
		harness.Check(t, receiver.AcceptMessage(ctx, reply))
		outcomes = append(outcomes, describe(reply))
	}
	harness.Check(t, errors.Join(sender.Close(ctx), receiver.Close(ctx), session.Close(ctx), conn.Close()))
	return outcomes
}

func (r request) message(t *testing.T) *amqp.Message {
	message := &amqp.Message{Properties: &amqp.MessageProperties{
		MessageID: parseID(t, r.MessageID), CorrelationID: parseID(t, r.CorrelationID),
	}}
	if r.Subject != "" {
		message.Properties.Subject = &r.Subject
	}
	if r.ReplyTo != "" {
		message.Properties.ReplyTo = &r.ReplyTo
	}
	if r.Action != "" {
		message.ApplicationProperties = map[string]any{"action": r.Action}
	}
	switch r.Section {
	case inString:
		message.Value = r.Body
	case inBinary:
		message.Value = []byte(r.Body)
	case inNumber:
		message.Value = int64(7)
	case inData:
		message.Data = [][]byte{[]byte(r.Body)}
	}
	return message
}

func parseID(t *testing.T, id string) any {
	switch kind, text, _ := strings.Cut(id, ":"); kind {
	case "string":
		return text
	case "ulong":
		number, err := strconv.ParseUint(text, 10, 64)
		harness.Check(t, err)
		return number
	case "uuid", "binary":
		data, err := hex.DecodeString(text)
		harness.Check(t, err)
		if kind == "uuid" {
			return amqp.UUID(data)
		}
		return data
	}
	return nil
}

func describe(reply *amqp.Message) outcome {
	o := outcome{Properties: map[string]string{}, Section: inNone}
	switch id := reply.Properties.CorrelationID.(type) {
	case string:
		o.CorrelationID = "string:" + id
	case uint64:
		o.CorrelationID = fmt.Sprint("ulong:", id)
	case amqp.UUID:
		o.CorrelationID = fmt.Sprintf("uuid:%x", id[:])
	case []byte:
		o.CorrelationID = fmt.Sprintf("binary:%x", id)
	}
	status, _ := reply.ApplicationProperties["status"].(int32)
	o.Status = int(status)
	for name, value := range reply.ApplicationProperties {
		if text, ok := value.(string); ok {
			o.Properties[name] = text
		}
	}
	if reply.Properties.ContentType != nil {
		o.ContentType = *reply.Properties.ContentType
	}
	if text, ok := reply.Value.(string); ok {
		o.Section, o.Body = inString, text
	} else if reply.Value != nil {
		o.Section = fmt.Sprintf("%T", reply.Value)
	} else if len(reply.Data) > 0 {
		o.Section, o.Body = inData, string(reply.GetData())
	}
	return o
}
