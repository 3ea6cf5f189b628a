package amqpapi

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/Azure/go-amqp"
	"github.com/go-json-experiment/json"

	"github.com/credence/credence/auth/device"
)

// notification is the body of each of Hono's four change notifications.
type notification struct {
	Type            string           `json:"type"`
	Source          string           `json:"source"`
	CreationTime    string           `json:"creation-time"`
	TenantID        string           `json:"tenant-id"`
	DeviceID        string           `json:"device-id,omitempty"`
	Change          device.Lifecycle `json:"change,omitempty"`
	Enabled         *bool            `json:"enabled,omitzero"`
	InvalidateCache *bool            `json:"invalidate-cache-on-update,omitzero"`
}

// publisher returns a function that sends notices, and fails unless the broker accepts them all.
func (b *Broker) publisher(kind string) func(context.Context, []device.Notice) error {
	sent, failed := b.metrics.notices.WithLabelValues(kind, "sent"), b.metrics.notices.WithLabelValues(kind, "failed")
	return func(ctx context.Context, notices []device.Notice) (failure error) {
		results := make(chan error, len(notices))
		for _, n := range notices {
			if message, err := b.announcement(n); err != nil {
				results <- err
			} else {
				b.senders.Post(ctx, *message.Properties.To, message, func(err error) { results <- err })
			}
		}
		for range notices {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case err := <-results:
				if failure = cmp.Or(failure, err); err == nil {
					sent.Inc()
				} else {
					failed.Inc()
				}
			}
		}
		return failure
	}
}

// announcement returns the message for a notice, with its address in the property to.
func (b *Broker) announcement(n device.Notice) (*amqp.Message, error) {
	message := &amqp.Message{
		Header:     &amqp.MessageHeader{Durable: true, Priority: defaultPriority},
		Properties: &amqp.MessageProperties{CreationTime: &n.Time},
	}
	if n.Topic == device.DeviceProvisioned {
		message.Properties.To = new(strings.ReplaceAll(b.options.EventAddress, "{tenant}", n.Tenant))
		message.Properties.ContentType = new("application/vnd.eclipse-hono-device-provisioning-notification")
		message.ApplicationProperties = map[string]any{
			"hono_registration_status": "NEW", "tenant_id": n.Tenant, "device_id": n.Device,
			"orig_adapter": "hono-device-registry", "orig_address": "event",
		}
		if n.Gateway != "" {
			message.ApplicationProperties["gateway_id"] = n.Gateway
		}
		return message, nil
	}
	channel := "registry-device"
	body := notification{Source: "device-registry", CreationTime: n.Time.Format(time.RFC3339), TenantID: n.Tenant, DeviceID: n.Device, Change: n.Change}
	switch n.Topic {
	case device.TenantChanged:
		channel, body.Type, body.Enabled, body.InvalidateCache = "registry-tenant", "tenant-change-v1", &n.Enabled, &n.InvalidateCache
	case device.DeviceChanged:
		body.Type, body.Enabled = "device-change-v1", &n.Enabled
	case device.CredentialsChanged:
		body.Type = "credentials-change-v1"
	case device.DevicesDeleted:
		body.Type = "all-devices-of-tenant-deleted-v1"
	default:
		return nil, fmt.Errorf("a notice has the topic %d, which only a later release knows", n.Topic)
	}
	text, err := json.Marshal(&body)
	message.Properties.To = new(strings.ReplaceAll(b.options.NotificationAddress, "{channel}", channel))
	message.Properties.ContentType, message.Data = new("application/json"), [][]byte{text}
	return message, err
}
