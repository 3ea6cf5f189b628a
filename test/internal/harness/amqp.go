package harness

import (
	"context"
	"fmt"
	"reflect"
	"testing"

	"github.com/Azure/go-amqp"
)

// Connect opens a connection with SASL PLAIN.
func (s *Server) Connect(t testing.TB, as Account) *amqp.Conn {
	t.Helper()
	conn, err := s.Dial(t, as, amqp.ConnOptions{})
	if err != nil {
		t.Fatalf("connecting as %s: %v", as.Name, err)
	}
	return conn
}

// Dial opens a connection that is closed when the test ends. The account is for SASL PLAIN, which is
// used unless the options name a mechanism.
func (s *Server) Dial(t testing.TB, as Account, options amqp.ConnOptions) (*amqp.Conn, error) {
	if options.SASLType == nil {
		options.SASLType = amqp.SASLTypePlain(as.Name, as.Password)
	}
	if options.TLSConfig == nil {
		options.TLSConfig = s.TLS.Clone()
	}
	conn, err := amqp.Dial(Context(t), s.AMQPURL, &options)
	if err == nil {
		t.Cleanup(func() { _ = conn.Close() }) // Many tests have the server close it first.
	}
	return conn, err
}

// Links is a request link and its reply link, on a session of their own.
type Links struct {
	Session  *amqp.Session
	Sender   *amqp.Sender
	Receiver *amqp.Receiver
	ReplyTo  string
}

// OpenLinks attaches to a target such as "credentials/T" or "tenant", and to a reply address below it.
func OpenLinks(t testing.TB, conn *amqp.Conn, target string) *Links {
	t.Helper()
	links, err := Attach(Context(t), conn, target, nil, &amqp.ReceiverOptions{Credit: 200})
	if err != nil {
		t.Fatalf("attaching to %s: %v", target, err)
	}
	return links
}

// Attach is OpenLinks with options, which may be nil. As in Hono's client, the receiver goes first.
func Attach(ctx context.Context, conn *amqp.Conn, target string, sender *amqp.SenderOptions, receiver *amqp.ReceiverOptions) (*Links, error) {
	session, err := conn.NewSession(ctx, nil)
	if err != nil {
		return nil, err
	}
	links := &Links{Session: session, ReplyTo: target + "/" + Unique("reply")}
	if links.Receiver, err = session.NewReceiver(ctx, links.ReplyTo, receiver); err != nil {
		return nil, err
	}
	if links.Sender, err = session.NewSender(ctx, target, sender); err != nil {
		return nil, err
	}
	return links, nil
}

// Request returns a message with a new id. A []byte body goes in a Data section, as Hono's client
// sends it, a string or any other in a Value section, and nil leaves the body out.
func (l *Links) Request(subject string, body any) *amqp.Message {
	message := &amqp.Message{Properties: &amqp.MessageProperties{
		MessageID: Unique("message"), Subject: &subject, ReplyTo: new(l.ReplyTo),
	}}
	if data, ok := body.([]byte); ok {
		message.Data, message.Properties.ContentType = [][]byte{data}, new("application/json")
	} else {
		message.Value = body
	}
	return message
}

// Reply is a response message with its status and body picked out.
type Reply struct {
	*amqp.Message
	Status int
	// Body is the Data section or the Value string, and empty if there is neither.
	Body string
}

// Want stops the test unless the reply has the status.
func (r Reply) Want(t testing.TB, status int) Reply {
	t.Helper()
	if r.Status != status {
		t.Fatalf("status %d, want %d; body: %s", r.Status, status, r.Body)
	}
	return r
}

// Call sends a request with a body as [Links.Request] takes it, and returns the reply.
func (l *Links) Call(t testing.TB, subject string, body any) Reply {
	t.Helper()
	return l.CallMessage(t, l.Request(subject, body))
}

// CallMessage sends the request, and returns the reply.
func (l *Links) CallMessage(t testing.TB, request *amqp.Message) Reply {
	t.Helper()
	reply, err := l.Exchange(Context(t), request)
	if err != nil {
		t.Fatal(err)
	}
	return reply
}

// Exchange sends the request and takes the next reply, which must correlate with it in type and value.
func (l *Links) Exchange(ctx context.Context, request *amqp.Message) (Reply, error) {
	if err := l.Sender.Send(ctx, request, nil); err != nil {
		return Reply{}, fmt.Errorf("sending a request: %w", err)
	}
	reply, err := l.Receive(ctx)
	if err != nil {
		return Reply{}, err
	}
	id := request.Properties.CorrelationID
	if id == nil {
		id = request.Properties.MessageID
	}
	if got := reply.Properties.CorrelationID; !reflect.DeepEqual(got, id) {
		return Reply{}, fmt.Errorf("the reply's correlation-id is %T %[1]v, want %T %[2]v", got, id)
	}
	return reply, nil
}

// Receive takes and accepts the next reply, whose status must be an AMQP int.
func (l *Links) Receive(ctx context.Context) (Reply, error) {
	message, err := l.Receiver.Receive(ctx, nil)
	if err != nil {
		return Reply{}, fmt.Errorf("receiving a reply: %w", err)
	}
	// The reply counts even if the server has closed meanwhile; the next call reports that.
	_ = l.Receiver.AcceptMessage(ctx, message)
	status, ok := message.ApplicationProperties["status"].(int32)
	if !ok || message.Properties == nil {
		return Reply{}, fmt.Errorf("the reply lacks properties or an int status: %#v", message.ApplicationProperties)
	}
	body, ok := message.Value.(string)
	if !ok {
		body = string(message.GetData())
	}
	return Reply{message, int(status), body}, nil
}
