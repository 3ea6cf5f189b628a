package broker

import (
	"context"
	"testing"
	"time"

	"github.com/Azure/go-amqp"
)

func TestCloseWaitsForASlowBrokerUntilItsContextEnds(t *testing.T) {
	t.Parallel()
	p, dialer := startPeer(t)
	dialer.Timeout = time.Hour
	source, err := dialer.Receive(t.Context(), "q")
	if err != nil {
		t.Fatal(err)
	}
	sender, err := source.session.NewSender(t.Context(), "alarm", nil)
	if err == nil {
		_, err = sender.SendWithReceipt(t.Context(), &amqp.Message{Value: "a"}, nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	for !p.alarmed.Load() {
		time.Sleep(time.Millisecond)
	}
	ctx, cancel := context.WithTimeout(t.Context(), closeTimeout+time.Second)
	defer cancel()
	if source.Close(ctx); ctx.Err() == nil {
		t.Error("it hung up before the broker had read the outcomes")
	}
}
