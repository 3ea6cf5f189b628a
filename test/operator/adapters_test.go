package operator_test

import (
	"net/url"

	"github.com/credence/credence/test/internal/harness"
)

func testAdapters(o operator) {
	station := o.addStation(o.addProfile(nil), object{"technicalPublicKey": compressedKey})
	connection, otherTenant := o.site.Connect(o, o.site.Admin), o.site.NewTenant(o)
	links := harness.OpenLinks(o, connection, "credentials/"+stationTenant)
	links.Call(o, "get", object{"type": "rpk", "auth-id": station["canonicalId"]}.String()).Want(o, 404)
	o.site.HTTP(o, o.site.Admin, "POST", "/v1/tenants/"+stationTenant, nil).Want(o, 201)
	wantFailed := func(kind, step string) {
		o.Helper()
		query := url.Values{"type": {kind}, "auth-id": {station.text("canonicalId")}}
		found := harness.Decode[object](o, o.site.HTTP(o, o.site.Admin, "GET", "/v1/explain/"+stationTenant+"?"+query.Encode(), nil).Want(o, 200).Body)
		if found.text("failed") != step || found["device-id"] != station["id"] {
			o.Errorf("the sign-in check says %v, want the station's id and the failed step %q", found, step)
		}
	}
	for _, kind := range []string{"rpk", "RawPublicKey"} {
		ask := object{"type": kind, "auth-id": station["canonicalId"]}
		head := ask.with(object{"device-id": station["id"], "enabled": true})
		for _, status := range []string{"REGISTERED", "SUSPENDED", "DEACTIVATED", "ACTIVATED"} {
			o.want(200, "PUT", stationPath(station), station.with(object{"status": status}))
			harness.WantJSON(o, links.Call(o, "get", ask.String()).Want(o, 200).Body, head.with(object{"key": compressedKey, "enabled": status == "ACTIVATED"}).String())
			if status != "ACTIVATED" {
				links.Call(o, "get", []byte(ask.String())).Want(o, 404)
				wantFailed(kind, "credentials")
			}
		}
		wantFailed(kind, "device")
		harness.WantJSON(o, links.Call(o, "get", []byte(ask.String())).Want(o, 200).Body,
			head.with(object{"secrets": []object{{"key": uncompressedKey, "algorithm": "EC"}}}).String())
	}

	o.site.AddDevice(o, stationTenant, station.text("id"))
	wantFailed("rpk", "")

	ask := object{"type": "rpk", "auth-id": station["canonicalId"]}
	harness.OpenLinks(o, connection, "credentials/"+otherTenant).Call(o, "get", ask.String()).Want(o, 404)
	for _, changes := range []object{{"type": "psk"}, {"auth-id": station["canonicalName"]}, {"auth-id": station.text("canonicalId") + "\n"}} {
		links.Call(o, "get", ask.with(changes).String()).Want(o, 404)
	}

	// A device's key under the same auth-id shows only once the station is gone.
	o.site.AddDevice(o, stationTenant, "4711")
	device := ask.with(object{"device-id": "4711", "key": exampleKey, "enabled": true})
	links.Call(o, "add", device.String()).Want(o, 201)
	if found := harness.Decode[object](o, links.Call(o, "get", ask.String()).Want(o, 200).Body); found["device-id"] != station["id"] {
		o.Errorf("a device hides the station: %v", found)
	}
	o.call("DELETE", stationPath(station), nil).Want(o, 200)
	harness.WantJSON(o, links.Call(o, "get", ask.String()).Want(o, 200).Body, device.String())

	// The stations outlive the tenant, but are no longer found through it.
	o.want(201, "POST", "/v1/its", station)
	links.Call(o, "get", ask.String()).Want(o, 200)
	o.site.HTTP(o, o.site.Admin, "DELETE", "/v1/tenants/"+stationTenant, nil).Want(o, 204)
	links.Call(o, "get", ask.String()).Want(o, 404)
}
