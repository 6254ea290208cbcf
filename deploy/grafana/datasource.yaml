apiVersion: 1
datasources:
  - name: Wireloom
    uid: wireloom
    type: postgres
    url: postgres:5432
    user: wireloom_reader
    isDefault: true
    jsonData: { database: wireloom, sslmode: disable, postgresVersion: 1500 }
    secureJsonData:
      password: $READER_PASSWORD
